import { once } from 'node:events';
import { connect as dial, createServer } from 'node:net';
import { status } from '@grpc/grpc-js';
import t from 'tap';
import { Stream, call, connect, failureOf, ints, serverStatus } from '../support/exchange.js';
import { eventually, fixture, startServer } from '../support/server.js';
import { closedGate } from './gate.js';

const server = await startServer(t, {
  modules: [fixture('containment/accidents.js')],
  args: ['--workers', '1'],
});
const client = connect(t, server);
const logged = (text) => server.logs.filter(({ msg }) => msg === text).length;
t.beforeEach(() => (server.logs.length = 0));

/** Waits for the log of a new call, which the one worker writes after that of all the calls before it. */
async function logsOfEarlierCalls() {
  const before = logged('napping');
  await call(client, 'nap', ints(1));
  await eventually(() => logged('napping') > before);
}

await t.test('a cancelled stream signals the running call', async (t) => {
  const stream = new Stream(client, 'until_aborted').send(ints(1));
  await eventually(() => logged('waiting'));
  stream.call.cancel();
  t.equal(await eventually(() => logged('AbortError')), 1);
});

await t.test('so does a passed deadline', async (t) => {
  // A deadline that passes before the function begins shows nothing, so it grows until one does not.
  for (let deadlineMs = 250; !logged('waiting'); deadlineMs *= 2) {
    const stream = new Stream(client, 'until_aborted', { deadline: Date.now() + deadlineMs }).send(ints(1));
    t.equal((await stream.ended).code, status.DEADLINE_EXCEEDED);
    await logsOfEarlierCalls();
  }
  await eventually(() => logged('AbortError'));
  t.equal(logged('AbortError'), 1);
});

await t.test('so does a caller that vanishes', async (t) => {
  const sockets = [];
  const proxy = createServer((near) => {
    const far = dial(Number(server.address.split(':')[1]), '127.0.0.1');
    sockets.push(near, far);
    near
      .on('error', () => {})
      .pipe(far)
      .on('error', () => {})
      .pipe(near);
  });
  await once(proxy.listen(0, '127.0.0.1'), 'listening');
  new Stream(connect(t, { address: `127.0.0.1:${proxy.address().port}` }), 'until_aborted').send(ints(1));
  await eventually(() => logged('waiting'));
  proxy.close();
  for (const socket of sockets) socket.destroy();
  t.equal(await eventually(() => logged('AbortError')), 1);
});

await t.test('a function that heeds its time-out keeps its worker', async (t) => {
  const before = await call(client, 'pid', ints(0));
  t.equal((await failureOf(call(client, 'until_timed_out', ints(1)))).kind, 'timeout');
  await eventually(() => logged('TimeoutError'));
  t.strictSame(await call(client, 'pid', ints(0)), before);
});

await t.test('queued batches of a cancelled stream never run', async (t) => {
  const gate = closedGate(t);
  const stream = new Stream(client, 'blocking_gated');
  for (let batch = 0; batch < 6; batch++) stream.send(gate.column);
  await eventually(async () => (await serverStatus(client)).queuedBatches === 5);
  stream.call.cancel();
  await eventually(async () => (await serverStatus(client)).openStreams === 0);
  gate.open();
  await logsOfEarlierCalls();
  t.equal(logged('blocking'), 1);
  t.matchStrict(await serverStatus(client), { queuedBatches: 0 });
});
