import { promisify } from 'node:util';
import grpc from '@grpc/grpc-js';
import t from 'tap';
import { planRollback } from '../../server/remote/deploy-rollback.js';
import { flightService } from '../../server/remote/index.js';
import { runCli, startServer } from '../support/server.js';
import { connectTo, failureOf, fileWriter, secretReader } from './support.js';

t.setTimeout(600_000);
const write = fileWriter(t);
const servers = await Promise.all([startServer(t), startServer(t)]);
const [a, b] = servers.map((server) => connectTo(t, server));

// Stands before the second server, and drops the one action that `outage` names.
let outage;
const proxy = new grpc.Server();
proxy.addService(flightService, {
  DoAction(call) {
    const { type, body } = call.request;
    const fail = (error) =>
      call.emit('error', { code: error.code ?? grpc.status.UNKNOWN, details: error.message });
    if (type === `flight_udf.${outage}` && !body.includes('"dryRun":true'))
      return fail({ code: 14, message: 'outage' });
    b.client.action(type, body).then((answer) => (call.write({ body: answer }), call.end()), fail);
  },
});
const port = await promisify(proxy.bindAsync).call(
  proxy,
  '127.0.0.1:0',
  grpc.ServerCredentials.createInsecure(),
);
t.teardown(() => proxy.forceShutdown());

const addresses = [servers[0].address, `127.0.0.1:${port}`];
const flags = addresses.flatMap((address, index) => [
  '--server',
  address,
  '--data-dir',
  servers[index].dataDir,
]);
function onBoth(words, failing) {
  outage = failing;
  return runCli([...words, ...flags]);
}
const register = (label, secret, failing) =>
  onBoth(['register', write('f.ts', secretReader(['f'], label)), '--env', `SECRET=${secret}`], failing);
const answers = () => Promise.all([a, b].map((server) => server.call('f').catch(({ kind }) => kind)));

t.test('a version is staged on all before it is active on any', async (t) => {
  t.equal((await register('1', 'a')).code, 0);
  const { code, stderr } = await register('2', 'a', 'stage');
  t.equal(code, 1);
  t.matchStrict(
    stderr,
    new RegExp(`no active function changed[^]*${addresses[0]} .*staged\n.*${addresses[1]}: FAILED`),
  );
  t.strictSame(await answers(), ['1a', '1a']);
});

t.test('a partial activation says who has what, and the same command mends it', async (t) => {
  const { code, stderr } = await register('2', 'a', 'register');
  const { version } = await a.ask('describe', { name: 'f' });
  t.equal(code, 1);
  t.matchStrict(stderr, `${addresses[0]} (has f ${version}): registered\n  ${addresses[1]}: FAILED`);
  t.strictSame(await answers(), ['2a', '1a']);
  t.ok(
    await b.client.getFlightInfo(['f', version]),
    'meanwhile, both serve a query that was planned on the new one',
  );
  t.equal((await register('2', 'a')).code, 0);
  t.strictSame(await answers(), ['2a', '2a']);
});

t.test('a partial rollback is finished, not repeated', async (t) => {
  await register('3', 'a');
  await register('3', 'b');
  for (const [before, after] of [
    ['3b', '3a'],
    ['3a', '2a'],
  ]) {
    t.matchStrict(await onBoth(['rollback', 'f'], 'rollback'), { code: 1, stderr: /rolled back\n.*FAILED/ });
    t.strictSame(await answers(), [after, before]);
    t.equal((await onBoth(['rollback', 'f'])).code, 0);
    t.strictSame(await answers(), [after, after]);
  }
});

t.test('the plan of a rollback', async (t) => {
  const at = (active, previous, lastChange = { id: active, action: 'register' }) => ({
    server: 's',
    active,
    previous,
    lastChange,
  });
  const moves = (...standings) => planRollback('f', standings).steps.map(({ to }) => (to ? 'stays' : 'back'));
  const rolled = (id, from, after) => ({ id, action: 'rollback', from, after });
  t.strictSame(moves(at('2', '1'), at('2', '1')), ['back', 'back']);
  t.strictSame(moves(at('2', '1'), at('1', '0')), ['back', 'stays'], 'after a partial registration');
  t.strictSame(
    moves(at('2', '1', rolled('r', '1')), at('1', '2')),
    ['stays', 'back'],
    'between two alternating versions',
  );
  t.strictSame(
    moves(at('2', '1', rolled('r', '3')), at('2', '1', rolled('s', '3'))),
    ['back', 'back'],
    'after separate ones',
  );
  t.strictSame(
    moves(at('2', '2', rolled('s', '2', 'r')), at('2', '2', rolled('r', '2'))),
    ['stays', 'back'],
    'of settings',
  );
  t.throws(() => moves(at('3', '1'), at('3', '2')), /disagree[^]*--to/);
});

t.test('sync levels an empty replica: versions, settings and tokens', async (t) => {
  const token = (await onBoth(['token', 'issue', 'team', '--prefix', 'f'])).stdout.trim();
  t.matchStrict(await connectTo(t, servers[1], { token }).ask('versions', { name: 'f' }), {
    versions: Array,
  });

  const fresh = await startServer(t);
  const sync = (...more) =>
    fresh.cli(['sync', '--from', servers[0].address, '--from-data-dir', servers[0].dataDir, ...more]);
  t.matchStrict(await sync(), { code: 0, stdout: /^f .* added/ });
  const team = connectTo(t, fresh, { token });
  t.equal(await team.call('f'), '2a');
  t.strictSame(
    (await team.ask('versions', { name: 'f' })).versions,
    (await a.ask('versions', { name: 'f' })).versions,
  );

  await team.register(write('extra.ts', secretReader(['f_extra'])));
  t.matchStrict(await sync(), { code: 0, stdout: 'unchanged', stderr: /lacks: f_extra.*--prune/ });
  t.matchStrict(await sync('--prune'), { code: 0, stdout: /f_extra .*removed/ });
  await team.ask('rollback', { functions: [{ name: 'f' }] });
  t.equal(await team.call('f'), '1a');
  t.matchStrict(await failureOf(team.call('f_extra')), { kind: 'unknown_function' });
});

t.test('a partial unregister is mended too', async (t) => {
  t.equal((await onBoth(['unregister', 'f'], 'unregister')).code, 1);
  t.strictSame(await answers(), ['unknown_function', '2a']);
  t.equal((await onBoth(['unregister', 'f'])).code, 0);
  t.strictSame(await answers(), ['unknown_function', 'unknown_function']);
  t.matchStrict(await onBoth(['unregister', 'f']), { code: 1, stderr: "no function is named 'f'" });
});
