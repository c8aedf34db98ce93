// `npm run bench:upload -- [edits|large|many]... [--megabytes 1024] [--files 20000]`: what deploying a bundle of many
// files costs, through the real command. Linux only: the gateway's memory comes from /proc.
import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { appendFileSync, readFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { dirname } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { IMPORTS, connectTo, declare, fileWriter, moduleOf } from '../test/deploy/support.js';
import { runCli, startServer } from '../test/support/server.js';

/** @typedef {{ teardown(cleanUp: () => unknown): void }} Run */

const MB = 1024 * 1024;
const GEO_TZ = 'geo-tz@8.1.10';
const VERSIONS = 10;
/** A replaced version's workers stop after 2 s, and its unpacked folder goes with them. */
const SETTLE_MS = 4000;

/** @param {number} bytes */
const megabytes = (bytes) => `${(bytes / MB).toFixed(bytes < MB ? 3 : 1)} MB`;
/** @param {number} ms */
const seconds = (ms) => `${(ms / 1000).toFixed(2)} s`;
/** @param {number[]} values */
const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];
/** @param {string} folder */
const diskSpaceOf = (folder) => parseInt(execFileSync('du', ['-sk', folder], { encoding: 'utf8' })) * 1024;

/**
 * @param {string} what
 * @param {string} value
 * @param {[target: string, isMet: boolean]} [goal]
 */
function report(what, value, goal) {
  console.log(`| ${what} | ${value} | ${goal ? `${goal[0]}: ${goal[1] ? 'met' : 'MISSED'}` : ''} |`);
  if (goal && !goal[1]) process.exitCode = 1;
}

/**
 * Runs `flight-udf register`, and gives the time from its start to its end.
 * @param {{ address: string, dataDir: string }} server
 * @param {string} module
 * @param {string[]} flags
 */
async function register({ address, dataDir }, module, ...flags) {
  const started = performance.now();
  const words = ['register', module, ...flags, '--server', address, '--data-dir', dataDir];
  const { code, stderr } = await runCli(words, { cwd: dirname(module) });
  if (code !== 0) throw new Error(stderr);
  return performance.now() - started;
}

/**
 * The same server behind a proxy, which counts the bytes that go to it.
 * @param {Run} run
 * @param {{ address: string, dataDir: string }} server
 */
async function withByteCount(run, { address, dataDir }) {
  const counted = { address: '', dataDir, bytes: 0 };
  const proxy = createServer({ noDelay: true }, (near) => {
    const far = connect({ host: '127.0.0.1', port: Number(address.split(':')[1]), noDelay: true });
    for (const socket of [near, far]) socket.on('error', () => undefined);
    near.on('data', ({ length }) => (counted.bytes += length));
    near.pipe(far).pipe(near);
  });
  await once(proxy.listen(0, '127.0.0.1'), 'listening');
  run.teardown(() => proxy.close());
  counted.address = `127.0.0.1:${proxy.address().port}`;
  return counted;
}

/** @param {Run} run */
async function edits(run) {
  const write = fileWriter(run);
  const project = dirname(write('package.json', '{"type": "module"}'));
  execFileSync('npm', ['install', '--ignore-scripts', '--no-audit', '--prefer-offline', GEO_TZ], {
    cwd: project,
  });
  const server = await startServer(run);
  const [admin, counted] = [connectTo(run, server), await withByteCount(run, server)];
  const deploy = async (/** @type {number} */ edit) => {
    const body = declare('zone', `find(49, -123)[0] + ' ${edit}'`);
    const module = write('zone.ts', `${IMPORTS}import { find } from 'geo-tz';\nexport default ${body};\n`);
    const [started, before] = [performance.now(), counted.bytes];
    await register(counted, module);
    const answer = await admin.call('zone');
    if (answer !== `America/Los_Angeles ${edit}`) throw new Error(`version ${edit} answered ${answer}`);
    return { ms: performance.now() - started, bytes: counted.bytes - before };
  };

  const first = await deploy(1);
  const spaceOfOne = diskSpaceOf(server.dataDir);
  const later = [];
  for (let edit = 2; edit <= VERSIONS; edit++) later.push(await deploy(edit));
  await sleep(SETTLE_MS);
  const spaceOfAll = diskSpaceOf(server.dataDir);
  const [mostBytes, times] = [Math.max(...later.map(({ bytes }) => bytes)), later.map(({ ms }) => ms)];
  report(
    'geo-tz, first version: sent, and time to its first answer',
    `${megabytes(first.bytes)}, ${seconds(first.ms)}`,
  );
  report('after a one-line edit: sent, at most', megabytes(mostBytes), ['under 1 MB', mostBytes < MB]);
  report(
    'after a one-line edit: time to its first answer, median and worst',
    `${seconds(median(times))}, ${seconds(Math.max(...times))}`,
    ['within 2 s', Math.max(...times) < 2000],
  );
  report(
    `disk space of one version, and of ${VERSIONS}`,
    `${megabytes(spaceOfOne)}, ${megabytes(spaceOfAll)}`,
    ['within 10%', spaceOfAll < 1.1 * spaceOfOne],
  );
}

/**
 * Registers a module with the folder `data` twice, while another function is called, and then restarts the server.
 * @param {Run} run
 * @param {string} what
 * @param {(write: (name: string, contents: string | Buffer) => string) => void} makeData
 */
async function deployData(run, what, makeData) {
  const write = fileWriter(run);
  makeData(write);
  const server = await startServer(run, {
    modules: [write('bystander.ts', moduleOf({ bystander: 'here' }))],
  });
  const admin = connectTo(run, server);
  const memory = (/** @type {string} */ field) =>
    Number(new RegExp(`${field}:\\s+(\\d+)`).exec(readFileSync(`/proc/${server.pid}/status`, 'utf8'))[1]) *
    1024;
  const deploy = (/** @type {string} */ text) =>
    register(server, write('heavy.ts', moduleOf({ heavy: text })), '--include', 'data');
  await admin.call('bystander');

  const before = memory('VmRSS');
  let isUploading = true;
  const upload = deploy('first').finally(() => (isUploading = false));
  const callTimes = [];
  for (; isUploading; await sleep(20)) {
    const started = performance.now();
    await admin.call('bystander');
    callTimes.push(performance.now() - started);
  }
  report(`${what}: time to register`, seconds(await upload));
  const growth = memory('VmHWM') - before;
  report(`${what}: growth of the gateway, at its peak`, megabytes(growth), [
    'under 100 MB',
    growth < 100 * MB,
  ]);
  const calls = [median(callTimes), Math.max(...callTimes)].map((ms) => `${ms.toFixed(0)} ms`);
  report(`${what}: a call meanwhile, median and worst`, calls.join(', '));
  report(`${what}: time to register a one-line edit`, seconds(await deploy('second')));

  await server.stop();
  const started = performance.now();
  const answer = await connectTo(run, await startServer(run, { dataDir: server.dataDir })).call('heavy');
  if (answer !== 'second') throw new Error(`after the restart it answered ${answer}`);
  report(`${what}: time from a restart to its first answer`, seconds(performance.now() - started));
}

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { megabytes: { type: 'string', default: '1024' }, files: { type: 'string', default: '20000' } },
});
const [size, count] = [Number(values.megabytes), Number(values.files)];

/** @type {Record<string, (run: Run) => Promise<void>>} */
const sections = {
  edits,
  large: (run) =>
    deployData(run, `one file of ${size} MB`, (write) => {
      const path = write('data/large.bin', '');
      for (let written = 0; written < size; written++) appendFileSync(path, randomBytes(MB));
    }),
  many: (run) =>
    deployData(run, `${count} files of 2 KB`, (write) => {
      for (let index = 0; index < count; index++)
        write(`data/${index % 500}/${index}.bin`, randomBytes(2048));
    }),
};
if (!(size > 0 && count > 0) || positionals.some((name) => !Object.hasOwn(sections, name))) {
  const names = Object.keys(sections).join('|');
  console.error(`usage: npm run bench:upload -- [${names}]... [--megabytes 1024] [--files 20000]`);
  process.exit(2);
}

console.log('| What | Measured | Target |\n| --- | --- | --- |');
for (const name of positionals.length > 0 ? positionals : Object.keys(sections)) {
  /** @type {(() => unknown)[]} */
  const cleanUps = [];
  try {
    await sections[name]({ teardown: (cleanUp) => void cleanUps.push(cleanUp) });
  } finally {
    for (const cleanUp of cleanUps.reverse()) await cleanUp();
  }
}
