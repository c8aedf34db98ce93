// Rows a second from one replica and from four, with a function that waits rather than computes.
// node --import=tsx bench/replicas.js [--quick]; FLIGHT_UDF_SQL names the binary, the dev build by default.
import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { startServer } from '../test/support/server.js';
import { sqlBin } from '../test/support/sql.js';

const WORKER_BATCHES = 2;
const BATCH_ROWS = 1000;
const quick = process.argv.includes('--quick');
// For each replica, so that both runs last about as long and a query's fixed cost weighs the same.
const BATCHES_EACH = quick ? 50 : 100;
const ROUNDS = quick ? 1 : 3;

/**
 * The median of the rounds, after a short one that opens the streams.
 * @param {string[]} addresses
 * @returns {Promise<number>}
 */
async function rowsPerSecond(addresses) {
  const rows = addresses.length * BATCHES_EACH * BATCH_ROWS;
  const statements = [
    `SET datafusion.execution.batch_size = ${BATCH_ROWS}`,
    'SET datafusion.execution.target_partitions = 1',
    `SELECT sum(wait_50ms(value::INT)) FROM range(${16 * BATCH_ROWS})`,
    ...Array(ROUNDS).fill(`SELECT sum(wait_50ms(value::INT)) FROM range(${rows})`),
  ];
  const flags = ['--server', addresses.join(','), '--timing', '--format', 'json', '-c', statements.join(';')];
  const { stdout, stderr } = await promisify(execFile)(process.env.FLIGHT_UDF_SQL ?? sqlBin, flags);
  const sums = stdout.trim().split('\n').slice(-ROUNDS);
  if (sums.some((line) => Object.values(JSON.parse(line)[0])[0] !== (rows * (rows - 1)) / 2)) {
    throw new Error(`wrong answer: ${stdout}`);
  }
  const seconds = [...stderr.matchAll(/ in ([\d.]+) s/g)].slice(-ROUNDS).map((match) => Number(match[1]));
  return rows / seconds.sort((a, b) => a - b)[ROUNDS >> 1];
}

/** @type {(() => unknown)[]} */
const cleanUps = [];
try {
  const owner = { teardown: (/** @type {() => unknown} */ cleanUp) => cleanUps.unshift(cleanUp) };
  const modules = [fileURLToPath(new URL('../test/fixtures/sql/waiting.js', import.meta.url))];
  const args = ['--workers', '1', '--worker-batches', String(WORKER_BATCHES)];
  const servers = await Promise.all([1, 2, 3, 4].map(() => startServer(owner, { modules, args })));
  const addresses = servers.map((server) => server.address);
  const [one, four] = [await rowsPerSecond(addresses.slice(0, 1)), await rowsPerSecond(addresses)];
  const whole = (/** @type {number} */ rate) => Math.round(rate).toLocaleString('en-US');
  console.log(`| replicas, ${WORKER_BATCHES} batches of 50 ms at once in each | rows/s | over one |`);
  console.log('| --- | --- | --- |');
  console.log(`| 1 | ${whole(one)} | |`);
  console.log(`| 4 | ${whole(four)} | ${(four / one).toFixed(2)}x |`);
} finally {
  for (const cleanUp of cleanUps) await cleanUp();
}
