import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import t from 'tap';
import { cleanEnv, fixture, startServer, tempDir } from '../support/server.js';
import { standalone } from '../support/standalone.js';
import { openRegistry } from './bare-registry.js';
import { connectTo, failureOf, fileWriter, moduleOf } from './support.js';

// Each costs a start of the server and its workers. The registry alone is killed 100 times regardless.
const SERVER_KILLS = Number(process.env.SERVER_KILLS ?? 4);
t.setTimeout(600_000 + SERVER_KILLS * 20_000);

const write = fileWriter(t);
const percentages = (numRuns) => fc.sample(fc.noBias(fc.nat(100)), { seed: 5, numRuns });

t.test('SIGKILL at 100 random moments of writing leaves the old state or the new', async (t) => {
  const script = standalone(t, fixture('deploy/register-for-ever.js'));
  const faults = [];
  let stored = 0;
  for (const [round, percent] of percentages(100).entries()) {
    const folder = (t.context.folder = round % 10 === 0 ? tempDir(t) : t.context.folder);
    const words = [script, folder, String(stored + 1)];
    const child = spawn(process.execPath, words, { env: cleanEnv(), stdio: ['ignore', 'pipe', 'inherit'] });
    let printed = '';
    child.stdout.on('data', (chunk) => (printed += chunk));
    const closed = once(child, 'close');
    await Promise.race([once(child.stdout, 'data'), closed]);
    await sleep(percent / 10);
    child.kill('SIGKILL');
    const [, signal] = await closed;
    const acknowledged = Number(printed.trim().split('\n').at(-1));

    const registry = await openRegistry(folder);
    const [left, right] = registry.list().map(({ deployment }) => deployment);
    stored = Number(left?.env.TEXT);
    const isWhole =
      signal === 'SIGKILL' &&
      [acknowledged, acknowledged + 1].includes(stored) &&
      left.version === right?.version &&
      (await registry.readBundle(left.version)).includes(`// ${stored}\n`) &&
      registry.state.history.at(-1).functions[0].to === left.version &&
      readdirSync(join(folder, 'bundles')).length === registry.state.releases.length;
    if (!isWhole) faults.push({ round, acknowledged, stored });
    await registry.close();
  }
  t.strictSame(faults, []);
});

t.test(`so does SIGKILL of a whole server during ${SERVER_KILLS} registrations`, async (t) => {
  const dataDir = tempDir(t);
  const pair = (text) => write('pair.ts', moduleOf({ left: text, right: text }));
  let server = await startServer(t, { dataDir });
  const started = Date.now();
  await connectTo(t, server).register(pair('first'));
  const usualMs = Date.now() - started;

  let old = 'first';
  const tally = { acknowledged: 0, unacknowledged: 0, lost: 0 };
  for (const [round, percent] of percentages(SERVER_KILLS).entries()) {
    const text = `round ${round}`;
    const attempt = connectTo(t, server)
      .register(pair(text))
      .then(Boolean, () => false);
    await sleep((usualMs * 1.5 * percent) / 100);
    await server.stop('SIGKILL');
    const wasAcknowledged = await attempt;
    server = await startServer(t, { dataDir });
    const admin = connectTo(t, server);
    const [left, right] = [await admin.call('left'), await admin.call('right')];
    t.ok(
      left === right && (left === text || (left === old && !wasAcknowledged)),
      `${text}: ${left}, ${right}`,
    );
    tally[wasAcknowledged ? 'acknowledged' : left === text ? 'unacknowledged' : 'lost']++;
    old = left;
  }
  t.comment(JSON.stringify(tally));
});

/** A tiny real disk where one may be mounted, and elsewhere a limit on the size of the server's files. */
function prepareFullDisk(t, dataDir) {
  if (spawnSync('mount', ['-t', 'tmpfs', '-o', 'size=512k', 'tmpfs', dataDir]).status === 0) {
    t.teardown(() => spawnSync('umount', ['-l', dataDir]));
    const filler = join(dataDir, 'filler');
    const fill = () => t.throws(() => writeFileSync(filler, Buffer.alloc(1 << 20)), { code: 'ENOSPC' });
    return { kind: 'a full tmpfs', fill, free: () => rmSync(filler) };
  }
  if (spawnSync('prlimit', ['--version']).error) return undefined;
  const limit = (size) => (pid) => spawnSync('prlimit', ['--pid', String(pid), `--fsize=${size}:`]);
  return {
    kind: 'a file-size limit, as no tmpfs could be mounted',
    fill: limit(100),
    free: limit('unlimited'),
  };
}

t.test('a full disk refuses the change, and the server keeps serving', async (t) => {
  const dataDir = tempDir(t);
  const disk = prepareFullDisk(t, dataDir);
  if (!disk) return t.pass('a full disk', { skip: 'neither mount nor prlimit works here' });
  t.comment(disk.kind);
  let server = await startServer(t, { dataDir });
  let admin = connectTo(t, server);
  await admin.register(write('old.ts', moduleOf({ f: 'old' })));

  disk.fill(server.pid);
  const path = write('new.ts', moduleOf({ f: 'new' }));
  t.matchStrict(await server.cli(['register', path]), {
    code: 1,
    stderr: /new\.ts.*nothing changed.*(disk is full|EFBIG)/,
  });
  t.matchStrict(await failureOf(admin.ask('unregister', { names: ['f'] })), { kind: 'storage' });
  t.equal(await admin.call('f'), 'old');

  await server.stop('SIGKILL');
  server = await startServer(t, { dataDir });
  admin = connectTo(t, server);
  t.equal(await admin.call('f'), 'old', 'it restarts there too');
  disk.free(server.pid);
  await admin.register(path);
  t.equal(await admin.call('f'), 'new');
});

t.test('concurrent registrations lose nothing', async (t) => {
  const server = await startServer(t);
  const admin = connectTo(t, server);
  const names = Array.from({ length: 8 }, (_, index) => `own_${index}`);
  const paths = names.map((name) => write(`${name}.ts`, moduleOf({ [name]: name, shared: name })));
  await Promise.all([...paths, paths[0]].map((path) => admin.register(path)));
  await server.stop('SIGKILL');

  const registry = await openRegistry(server.dataDir);
  t.strictSame(
    registry.list().map(({ info }) => info.name),
    [...names, 'shared'],
  );
  for (const name of names) t.ok(registry.resolve('shared', registry.resolve(name).deployment.version));
  await registry.close();
});
