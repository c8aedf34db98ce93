import { once } from 'node:events';
import { connect as connectHttp2 } from 'node:http2';
import { status } from '@grpc/grpc-js';
import { Binary, Int32, vectorFromArray } from 'apache-arrow';
import t from 'tap';
import { Stream, call, connect, failureOf, ints, serverStatus } from '../support/exchange.js';
import { eventually, fixture, runCli, startServer } from '../support/server.js';

const args = ['--max-message-size', '1MB', '--max-queue-size', '1MB', '--max-streams', '4'];
const server = await startServer(t, { modules: [fixture('gateway/basics.ts')], args });
const client = connect(t, server);
const bytes = (length) => vectorFromArray([new Uint8Array(length)], new Binary());
t.beforeEach(() => eventually(async () => (await serverStatus(client)).openStreams === 0));

await t.test('a large message is refused by name, after the replies before it', async (t) => {
  const stream = new Stream(client, 'echo').send(bytes(900_000)).send(bytes(1_100_000));
  t.equal((await stream.next())[0].length, 900_000);
  t.matchStrict(await stream.ended, {
    code: status.RESOURCE_EXHAUSTED,
    kind: 'limit',
    message: /^echo: .*1MB.*--max-message-size/,
  });
});

await t.test('a stream past the limit is refused, and safe to repeat', async (t) => {
  const open = [1, 2, 3, 4].map((x) => new Stream(client, 'add_one').send(ints(x)));
  t.strictSame((await Promise.all(open.map((stream) => stream.next()))).flat(), [2, 3, 4, 5]);
  const refused = await failureOf(call(client, 'add_one', ints(1)));
  t.matchStrict(refused, { code: status.RESOURCE_EXHAUSTED, notStarted: true, message: /--max-streams/ });
  for (const stream of open) stream.call.cancel();
});

await t.test('a full queue refuses at once, and empties when its callers go', async (t) => {
  const slow = vectorFromArray([20_000, ...Array(150_000).fill(null)], new Int32());
  const first = new Stream(client, 'sleep').send(slow);
  await eventually(async () =>
    (await serverStatus(client)).functions.some((fn) => fn.name === 'sleep' && fn.calls === 1),
  );
  const refused = await failureOf(call(client, 'echo', bytes(600_000)));
  t.matchStrict(refused, { kind: 'overloaded', notStarted: true, message: /--max-queue-size/ });
  first.call.cancel();
  await eventually(async () => (await serverStatus(client)).openStreams === 0);
  t.equal((await call(client, 'echo', bytes(1_000_000)))[0].length, 1_000_000);
});

await t.test('a caller that sends far ahead is slowed, not refused', async (t) => {
  const stream = new Stream(client, 'echo');
  for (let batch = 0; batch < 40; batch++) stream.send(bytes(200_000 + batch));
  stream.call.end();
  for (let batch = 0; batch < 40; batch++) t.equal((await stream.next())[0].length, 200_000 + batch);
});

await t.test("the HTTP/2 windows are wider than grpc-js's own", async (t) => {
  const session = connectHttp2(`http://${server.address}`);
  t.teardown(() => session.destroy());
  const [settings] = await once(session, 'remoteSettings');
  t.equal(settings.initialWindowSize, 2 << 20);
  await eventually(() => session.state.remoteWindowSize >= 2 << 20);
});

await t.test('a limit without its unit, or out of range, is refused', async (t) => {
  for (const [flag, value] of [
    ['--timeout', '30'],
    ['--worker-memory', '1MB'],
    ['--workers', '0'],
  ]) {
    t.matchStrict(await runCli(['serve', flag, value]), { code: 1, stderr: new RegExp(`${flag}.* Give a`) });
  }
});
