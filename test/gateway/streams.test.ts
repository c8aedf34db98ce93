import { compressionAlgorithms, status } from '@grpc/grpc-js';
import t from 'tap';
import { Stream, call, connect, failureOf, ints, toMessages } from '../support/exchange.js';
import { fixture, startServer } from '../support/server.js';

const server = await startServer(t, { modules: [fixture('gateway/basics.ts')] });
const client = connect(t, server);
const [schema, batch] = toMessages(ints(1));

await t.test('replies keep their order when later batches finish first', async (t) => {
  const stream = new Stream(client, 'sleep');
  const waits = [200, 1, 100, 2, 50, 3];
  for (const ms of waits) stream.send(ints(ms));
  stream.call.end();
  for (const ms of waits) t.strictSame(await stream.next(), [ms]);
  t.equal((await stream.ended).code, status.OK);
});

await t.test('an error follows the replies before it, and points into the source', async (t) => {
  const stream = new Stream(client, 'fail_on_seven').send(ints(1)).send(ints(2, 7)).send(ints(3));
  t.strictSame(await stream.next(), [1]);
  const { code, trailer, message } = await failureOf(stream.next());
  t.equal(code, status.UNKNOWN);
  t.matchStrict(trailer, { kind: 'function_error', errorClass: 'RangeError', row: 1, notStarted: false });
  t.matchStrict(trailer.stack, /^at .*\(basics\.ts:\d+:\d+\)$/);
  t.matchStrict(message, /fail_on_seven.*RangeError: unlucky 7\n {2}at /);
});

await t.test('a long message is cut between characters', async (t) => {
  for (const lead of [0, 1, 2, 3]) {
    const { message } = await failureOf(call(client, 'long_throw', ints(lead)));
    t.matchStrict(message, /😀\.\.\. \(cut\)/u);
    t.ok(encodeURI(message).length <= 3000);
  }
});

await t.test('another version is never answered with this one', async (t) => {
  const failure = await failureOf(call(client, ['add_one', 'f'.repeat(64)], ints(1)));
  t.matchStrict(failure, { code: status.NOT_FOUND, kind: 'unknown_version', message: /add_one/ });
});

await t.test("gRPC's own compression is read, within the size limit", async (t) => {
  for (const algorithm of [compressionAlgorithms.gzip, compressionAlgorithms.deflate]) {
    const compressing = connect(t, server, { 'grpc.default_compression_algorithm': algorithm });
    const stream = new Stream(compressing, 'add_one').send(ints(1, 2)).send(ints(3));
    stream.write({ ...batch, dataBody: Buffer.alloc(65 << 20) });
    t.strictSame([await stream.next(), await stream.next()], [[2, 3], [4]]);
    t.matchStrict(await stream.ended, { kind: 'limit' });
  }
});

await t.test('a later descriptor must be the same as the first', async (t) => {
  for (const path of [['sleep'], ['add_one@databend'], ['add_one', 'f'.repeat(16)]]) {
    const stream = new Stream(client, 'add_one').send(ints(1));
    stream.call.write({ ...batch, flightDescriptor: { type: 1, path } });
    t.strictSame(await stream.next(), [2]);
    t.matchStrict(await stream.ended, { kind: 'bad_input', message: /later descriptor differs/ });
  }
});

const skip = process.versions.node.startsWith('20.') && "Node 20 has no option for HTTP/2's limit on resets";
await t.test('a burst of cancelled streams spares the others of its connection', { skip }, async (t) => {
  const healthy = new Stream(client, 'add_one').send(ints(1));
  await healthy.next();
  for (let round = 0; round < 8; round++) {
    const streams = Array.from({ length: 200 }, () => new Stream(client, 'add_one'));
    for (const stream of streams) stream.write(schema);
    await Promise.all(streams.map((stream) => stream.nextMessage()));
    for (const stream of streams) stream.call.cancel();
  }
  t.strictSame(await healthy.send(ints(2)).next(), [3]);
  healthy.call.end();
});

await t.test('an open stream sees that its function is gone', async (t) => {
  const stream = new Stream(client, 'null_on_seven').send(ints(1));
  t.strictSame(await stream.next(), [1]);
  t.hasStrict(await server.cli(['unregister', 'null_on_seven']), { code: 0 });
  t.hasStrict(await stream.send(ints(2)).ended, { kind: 'unknown_function' });
});

const mistakes = {
  'a batch before the schema': [[batch], /before the schema/],
  'a second schema': [[schema, toMessages(ints(1), ints(2))[0]], /second schema/],
  'no schema': [[{}], /ended before the schema/],
  'a header that is not Arrow': [[{ dataHeader: Buffer.from('not arrow') }], /not an Arrow IPC/],
  'bytes that are not FlightData': [[Buffer.from([0x12, 0xff, 0x01])], /not a valid FlightData/],
  'no descriptor': [[Buffer.alloc(0)], /PATH descriptor/],
  'a body that is too short': [[schema, { ...batch, dataBody: Buffer.alloc(0) }], /add_one/],
};
for (const [name, [messages, message]] of Object.entries(mistakes)) {
  await t.test(name, async (t) => {
    const stream = new Stream(client, 'add_one');
    for (const one of messages) stream.write(one);
    stream.call.end();
    t.matchStrict(await stream.ended, { code: status.INVALID_ARGUMENT, kind: 'bad_input', message });
  });
}
