// Slow functions on default settings, and a service that limits its rate and fails at random.
// node --import=tsx bench/slow.js [--quick]; FLIGHT_UDF_SQL names the binary, the dev build by default.
import { fileURLToPath } from 'node:url';
import { LIMITED_MODULE, LIMIT_PER_SECOND } from '../test/support/limited-service.js';
import { startLimitedService, startThreeQueries } from '../test/support/limited-service.js';
import { eventually, startServer } from '../test/support/server.js';
import { checkedSum, sqlBin, start } from '../test/support/sql.js';

const quick = process.argv.includes('--quick');
const bin = process.env.FLIGHT_UDF_SQL ?? sqlBin;
const SLOW_MODULE = fileURLToPath(new URL('slow-functions.ts', import.meta.url));
const ROUNDS = quick ? 1 : 3;

/** @typedef {{ teardown: (cleanUp: () => unknown) => void }} Owner */

const scaled = (/** @type {number} */ rows) => (quick ? Math.round(rows / 8) : rows);
const whole = (/** @type {number} */ count) => count.toLocaleString('en-US');
const percent = (/** @type {number} */ share) => `${(100 * share).toFixed(1)}%`;

/**
 * @param {string[]} header
 * @param {(string | number)[][]} rows
 */
function printTable(header, rows) {
  for (const cells of [header, header.map(() => '---'), ...rows]) console.log(`| ${cells.join(' | ')} |`);
  console.log();
}

/**
 * Runs `measure`, and then stops the servers that it started.
 * @template T
 * @param {(owner: Owner) => Promise<T>} measure
 */
async function withOwner(measure) {
  /** @type {(() => unknown)[]} */
  const cleanUps = [];
  try {
    return await measure({ teardown: (cleanUp) => cleanUps.unshift(cleanUp) });
  } finally {
    for (const cleanUp of cleanUps) await cleanUp();
  }
}

/**
 * The seconds that one batch takes on a new server, with the start of its workers.
 * @param {string} name
 * @param {number} rows
 * @param {string[]} [args] the server's flags
 */
function timeOneBatch(name, rows, args = []) {
  return withOwner(async (owner) => {
    const { address } = await startServer(owner, { modules: [SLOW_MODULE], args });
    const { sql, answer } = checkedSum(rows, (x) => `${name}(${x})`);
    const flags = ['--server', address, '--timing', '--format', 'json', '-c', sql];
    const { stdout, stderr } = await start(bin, flags).ended;
    if (stdout.trim() !== JSON.stringify(answer[0])) throw new Error(`wrong answer: ${stdout}${stderr}`);
    return Number(/ in ([\d.]+) s/.exec(stderr)?.[1]);
  });
}

async function measureWaiting() {
  const cases = [
    { title: 'waits 300 ms', name: 'wait_300ms', rows: scaled(8192) },
    { title: 'waits 100 ms, with `concurrency: 8`', name: 'wait_100ms', rows: scaled(3000) },
  ];
  // They only wait, so they can share the machine.
  const seconds = await Promise.all(cases.map(({ name, rows }) => timeOneBatch(name, rows)));
  printTable(
    ['each row, on default settings', 'rows', 'time'],
    cases.map(({ title, rows }, index) => [title, whole(rows), `${seconds[index].toFixed(1)} s`]),
  );
}

async function measureComputing() {
  const rows = scaled(2048);
  /** @type {number[][]} */
  const rounds = [[], []];
  for (let round = 0; round < ROUNDS; round++) {
    for (const workers of [1, 2]) {
      rounds[workers - 1].push(await timeOneBatch('compute_5ms', rows, ['--workers', String(workers)]));
    }
  }
  const [one, two] = rounds.map((seconds) => seconds.sort((a, b) => a - b)[ROUNDS >> 1]);
  printTable(
    [`workers, for one batch of ${whole(rows)} rows that compute for 5 ms`, 'time', 'speed over one'],
    [
      [1, `${one.toFixed(2)} s`, ''],
      [2, `${two.toFixed(2)} s`, `${(one / two).toFixed(2)}x`],
    ],
  );
}

/**
 * Three queries at once on two workers. It fails unless every answer is right.
 * @param {Owner} owner
 * @param {'nothing' | 'the queries' | 'the server'} killed what gets SIGKILL halfway, before all is run again
 */
async function callLimitedService(owner, killed) {
  const rowsEach = scaled(1000);
  const options = { modules: [LIMITED_MODULE], args: ['--workers', '2'] };
  const service = await startLimitedService(owner);
  let server = await startServer(owner, options);
  if (killed !== 'nothing') {
    const queries = startThreeQueries(server, service, rowsEach, bin);
    await eventually(() => service.count(200) >= 1.5 * rowsEach, 'half of the rows', 120_000);
    if (killed === 'the server') await server.stop('SIGKILL');
    await queries.kill();
    if (killed === 'the server') server = await startServer(owner, { ...options, dataDir: server.dataDir });
  }
  await startThreeQueries(server, service, rowsEach, bin).check();

  // The first second's requests need not wait, so they would flatter the share.
  const { requests } = service;
  const allowed = (LIMIT_PER_SECOND * (requests.at(-1).at - requests[0].at)) / 1000;
  return [
    killed,
    whole(3 * rowsEach),
    whole(requests.length),
    service.mostInASecond(),
    killed === 'nothing' ? percent((requests.length - LIMIT_PER_SECOND) / allowed) : '',
    `${service.repeated()} (${percent(service.repeated() / (3 * rowsEach))})`,
  ];
}

async function measureLimitedService() {
  const rows = [];
  for (const killed of ['nothing', 'the queries', 'the server']) {
    rows.push(await withOwner((owner) => callLimitedService(owner, killed)));
  }
  const most = `most in any second, of ${LIMIT_PER_SECOND} allowed`;
  printTable(['killed halfway', 'rows', 'requests', most, 'limit used', 'rows paid for twice'], rows);
}

await measureWaiting();
await measureComputing();
await measureLimitedService();
