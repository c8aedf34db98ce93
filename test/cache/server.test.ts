// The cache through a real server and its workers.
import { existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import t from 'tap';
import { connectTo } from '../deploy/support.js';
import { call, connect, failureOf, ints } from '../support/exchange.js';
import { eventually, fixture, runCli, startServer, tempDir } from '../support/server.js';
import { MB, folderBytes, range } from './support.js';

const MODULE = fixture('cache/paid.js');
const scratch = tempDir(t);
const env = { CALLS: join(scratch, 'calls'), FAIL: join(scratch, 'fail'), LABEL: 'a' };
const dataDir = tempDir(t);
const folder = join(dataDir, 'cache');
const labelled = (xs, label = 'a') => xs.map((x) => (x === 0 ? null : `${label}${x}`));

let server, admin, client;
async function restart({ signal, args = ['--cache-size', '4MB'], meanwhile } = {}) {
  await server?.stop(signal);
  meanwhile?.();
  server = await startServer(t, { dataDir, args });
  [admin, client] = [connectTo(t, server), connect(t, server)];
}

const paidRows = () => readFileSync(env.CALLS, 'utf8').split('\n').slice(0, -1).map(Number);

/** The results, and the rows for which the function's code ran. */
async function pay(name, xs) {
  writeFileSync(env.CALLS, '');
  const values = await call(client, name, ints(...xs));
  return { values, paid: paidRows().sort((a, b) => a - b) };
}
const paying = (xs, paid, label) => ({ values: labelled(xs, label), paid });
const warnings = () => server.logs.filter((line) => line.folder === folder).map(({ msg }) => msg);

await restart();
await admin.register(MODULE, { env });

await t.test('a result is paid for once, a NULL too, and outlives the server', async (t) => {
  t.notOk(existsSync(folder), 'there is no folder before the first call');
  t.strictSame(await pay('paid', [0, 1, 2]), paying([0, 1, 2], [0, 1, 2]));
  t.strictSame(await pay('paid', [3, 2, 0, 3]), paying([3, 2, 0, 3], [3]));
  await restart();
  t.strictSame(await pay('paid', [0, 1, 2, 3, 4]), paying([0, 1, 2, 3, 4], [4]));
  await pay('paid', [4]); // a look-up waits for the earlier writes
  await restart({ signal: 'SIGKILL' });
  t.strictSame(await pay('paid', [1, 4]), paying([1, 4], []));
  t.strictSame(warnings(), []);
});

await t.test('new settings and a new version have results of their own', async (t) => {
  await admin.register(MODULE, { env: { ...env, LABEL: 'b' } });
  t.strictSame(await pay('paid', [1]), paying([1], [1], 'b'));
  const edited = join(scratch, 'paid.js');
  writeFileSync(edited, readFileSync(MODULE, 'utf8').replace('${process.env.LABEL}', 'c'));
  await admin.register(edited, { env });
  t.strictSame(await pay('paid', [1]), paying([1], [1], 'c'));
  await admin.register(MODULE, { env });
  t.strictSame(await pay('paid', [1]), paying([1], []), 'and the first ones are still there');
});

await t.test('a result expires', async (t) => {
  await pay('paid_briefly', [1]);
  await sleep(150);
  t.strictSame(await pay('paid_briefly', [1]), paying([1], [1]));
});

await t.test('a failed call that is made again pays only for the rest', async (t) => {
  const xs = range(100, 100);
  for (const name of ['paid', 'paid_async', 'paid_rows']) {
    writeFileSync(`${env.FAIL}-160`, '');
    t.hasStrict(await failureOf(pay(name, xs)), { kind: 'function_error' }, name);
    const done = paidRows();
    t.ok(done.length >= 30 && done.length < 100);
    rmSync(`${env.FAIL}-160`);
    t.strictSame(
      await pay(name, xs),
      paying(
        xs,
        xs.filter((x) => !done.includes(x)),
      ),
    );
  }
});

await t.test('the NULL that stands for an error is not kept', async (t) => {
  writeFileSync(`${env.FAIL}-2`, '');
  t.strictSame(await pay('paid_or_null', [1, 2]), { values: ['a1', null], paid: [1] });
  rmSync(`${env.FAIL}-2`);
  t.strictSame(await pay('paid_or_null', [1, 2]), paying([1, 2], [2]));
});

await t.test('cache clear', async (t) => {
  const clear = (...words) => server.cli(['cache', 'clear', ...words]);
  t.hasStrict(await clear('paid'), { code: 0, stdout: 'removed 107 cached results of paid\n' });
  t.strictSame(await pay('paid', [1]), paying([1], [1]));
  t.strictSame(await pay('paid_or_null', [1]), paying([1], []), 'other functions keep theirs');
  t.matchStrict(await clear('piad'), {
    code: 1,
    stderr: /no function is named 'piad', and no results are cached/,
  });

  await admin.ask('unregister', { names: ['paid_or_null'] });
  const other = await startServer(t);
  const both = [other, server].flatMap(({ address, dataDir }) => [
    '--server',
    address,
    '--data-dir',
    dataDir,
  ]);
  const { stdout } = await runCli(['cache', 'clear', 'paid_or_null', '--json', ...both]);
  t.strictSame(JSON.parse(stdout).servers, [
    { server: other.address, removed: 0 },
    { server: server.address, removed: 2 },
  ]);
});

await t.test('the files keep --cache-size, and the newest results stay', async (t) => {
  for (const first of [1, 21, 41]) await pay('paid_large', range(20, first));
  t.strictSame((await pay('paid_large', [1, 60])).paid, [1]);
  t.ok(folderBytes(folder) <= 4 * MB);
});

await t.test('a deleted or damaged cache costs only time', async (t) => {
  const paysOnce = async (x) => {
    t.strictSame(await pay('paid', [x]), paying([x], [x]));
    t.strictSame(await pay('paid', [x]), paying([x], []));
  };
  await paysOnce(7);
  rmSync(folder, { recursive: true });
  await paysOnce(7);
  await eventually(() => warnings().length > 0);
  t.matchStrict(warnings().join('\n'), /^the cache's files were removed.*$/);
  await restart({ meanwhile: () => writeFileSync(join(folder, 'results.sqlite'), 'garbled'.repeat(999)) });
  await paysOnce(7);
  await eventually(() => warnings().length > 0);
  t.matchStrict(warnings().join('\n'), /^the cache is damaged.*$/);
});

await t.test('--cache-size 0 turns it off', async (t) => {
  await restart({ args: ['--cache-size', '0'] });
  t.strictSame(await pay('paid', [7]), paying([7], [7]));
});
