// Damaged input to each parser of the gateway: a result or a clean error, never a hang or a crash.
import { Utf8, vectorFromArray } from 'apache-arrow';
import fc from 'fast-check';
import t from 'tap';
import { decodeData, encodeReply } from '../../server/flight/flight-data.js';
import { MessageReader } from '../../server/flight/grpc-messages.js';
import { readIpcHeader } from '../../server/flight/ipc-header.js';
import { flightData } from '../../server/flight/proto.js';
import { FrameReader, encodeFrame } from '../../server/worker/frames.js';
import { Stream, call, connect, ints, serverStatus, toMessages } from '../support/exchange.js';
import { fixture, startServer } from '../support/server.js';

const seed = 20_240_611;
const byte = fc.oneof(fc.constantFrom(0, 1, 0x7f, 0x80, 0xff), fc.nat(255));
const damaged = (bytes) =>
  fc
    .tuple(
      fc.array(fc.tuple(fc.nat(bytes.length - 1), byte), { minLength: 1, maxLength: 4 }),
      fc.option(fc.nat(bytes.length), { freq: 2, nil: bytes.length }),
    )
    .map(([edits, length]) => {
      const copy = Buffer.from(bytes);
      for (const [at, value] of edits) copy[at] = value;
      return copy.subarray(0, length);
    });

const messages = toMessages(vectorFromArray(['a', 'bb', null, 'a']));

t.test('IPC headers', async (t) => {
  t.strictSame(
    messages.map(({ dataHeader }) => readIpcHeader(dataHeader)),
    [
      { type: 'schema' },
      { type: 'dictionary', id: BigInt(readIpcHeader(messages[1].dataHeader).id), isDelta: false },
      { type: 'batch', rows: 4 },
    ],
  );
  const outcomes = new Set();
  const headers = fc.oneof(...messages.map(({ dataHeader }) => damaged(dataHeader)));
  for (const bytes of fc.sample(headers, { seed, numRuns: 20_000 })) {
    try {
      outcomes.add(readIpcHeader(bytes).type);
    } catch (error) {
      outcomes.add(error.kind);
    }
  }
  t.strictSame([...outcomes].sort(), ['bad_input', 'batch', 'dictionary', 'schema']);
});

t.test('a FlightData reads the same however the socket cut it, and as protobufjs reads it', async (t) => {
  const bytes = fc.uint8Array({ maxLength: 300, size: 'max' });
  const message = fc.record({ header: bytes, note: bytes, body: bytes }).map(encodeReply);
  const read = (decode) => {
    try {
      const { dataHeader, appMetadata, dataBody, body = [dataBody] } = decode();
      return [dataHeader, appMetadata, Buffer.concat(body)].map((field) => field.toString('hex')).join();
    } catch {
      return 'refused';
    }
  };
  const outcomes = new Set();
  const perhapsDamaged = message.chain((good) => fc.oneof(fc.constant(good), damaged(good)));
  for (const [sent, step] of fc.sample(fc.tuple(perhapsDamaged, fc.integer({ min: 1, max: 700 })), {
    seed,
    numRuns: 3000,
  })) {
    const reader = new MessageReader();
    let got;
    for (let at = 0; at < sent.length && !got; at += step) {
      reader.push(sent.subarray(at, at + step));
      got = reader.next();
    }
    if (!got) continue;
    const expected = read(() => flightData.decode(sent.subarray(5, 5 + got.length)));
    outcomes.add(
      read(() => decodeData(got)) !== expected ? 'different' : expected === 'refused' ? expected : 'same',
    );
  }
  t.strictSame([...outcomes].sort(), ['refused', 'same']);
});

t.test('pipe frames arrive whole and aligned however they are cut, and retained ones stay', async (t) => {
  const size = fc.oneof(fc.nat(40), fc.nat(400_000), fc.nat(1_500_000));
  const frames = fc.array(
    fc.record({ note: fc.nat(9), header: fc.nat(99), body: size, retain: fc.boolean() }),
  );
  const property = fc.property(frames, fc.integer({ min: 1000, max: 700_000 }), (specs, chunk) => {
    const sent = specs.map(({ note, header, body }, id) => ({
      type: 1,
      id,
      note: Buffer.alloc(note, id + 1),
      header: Buffer.alloc(header, id + 2),
      body: [Buffer.alloc(body, id + 3)],
    }));
    const isWhole = ({ id, note, header, body }) =>
      body.byteOffset % 8 === 0 &&
      note.equals(sent[id].note) &&
      header.equals(sent[id].header) &&
      body.equals(sent[id].body[0]);
    const retained = [];
    let whole = 0;
    const reader = new FrameReader(2 << 20, (frame) => {
      if (isWhole(frame)) whole++;
      if (!specs[frame.id].retain) return;
      reader.retain();
      retained.push(frame);
    });
    const bytes = Buffer.concat(sent.flatMap(encodeFrame));
    for (let at = 0; at < bytes.length; at += chunk) reader.push(bytes.subarray(at, at + chunk));
    return whole === sent.length && retained.every(isWhole);
  });
  t.doesNotThrow(() => fc.assert(property, { seed, numRuns: 100 }));
});

t.test('damaged pipe frames never make room beyond the limit', async (t) => {
  const frame = { type: 1, note: Buffer.from('{}'), header: Buffer.alloc(9), body: [Buffer.alloc(20)] };
  const outcomes = new Set();
  for (const bytes of fc.sample(damaged(Buffer.concat([frame, frame].flatMap(encodeFrame))), {
    seed,
    numRuns: 2000,
  })) {
    const reader = new FrameReader(1 << 20, () => {});
    try {
      reader.push(bytes);
      outcomes.add(reader.space().buffer.byteLength <= 1 << 20 ? 'bounded' : 'too large');
    } catch (error) {
      outcomes.add(/over the limit/.test(error.message) ? 'refused' : error.message);
    }
  }
  t.strictSame([...outcomes].sort(), ['bounded', 'refused']);
});

t.test('Flight messages, through a server with little memory and time', async (t) => {
  const server = await startServer(t, {
    modules: [fixture('gateway/basics.ts')],
    args: ['--worker-memory', '160MB', '--timeout', '10s', '--workers', '1'],
    env: { NODE_OPTIONS: '--max-old-space-size=96' },
  });
  const client = connect(t, server);
  const flightDescriptor = { type: 1, path: ['shout'] };
  const streams = [messages, toMessages(vectorFromArray(['é', null, 'long'], new Utf8()))].flatMap(
    (parts) => {
      const good = parts.map((message) => flightData.encode({ ...message, flightDescriptor }));
      return good.map((bytes, index) => damaged(bytes).map((bad) => good.with(index, bad)));
    },
  );
  const kinds = new Set();
  for (const parts of fc.sample(fc.oneof(...streams), { seed, numRuns: 1500 })) {
    const stream = new Stream(client, 'shout');
    for (const bytes of parts) stream.write(bytes);
    stream.call.end();
    const { code, kind, message } = await stream.ended;
    kinds.add(code === 0 ? 'answered' : (kind ?? message));
  }
  t.strictSame([...kinds].filter((kind) => !['limit', 'unknown_function'].includes(kind)).sort(), [
    'answered',
    'bad_input',
  ]);
  t.strictSame(await call(client, 'add_one', ints(1)), [2]);
  const { functions } = await serverStatus(client);
  t.strictSame(
    functions.flatMap(({ workerRestarts }) => Object.keys(workerRestarts)),
    [],
  );
});
