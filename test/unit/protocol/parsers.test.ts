import { Message, vectorFromArray } from 'apache-arrow';
import fc from 'fast-check';
import t from 'tap';
import { FrameReader, ToWorker, encodeFrame, summarizeHeader } from '../../../server/protocol/index.js';
import { damaged, seed } from '../../support/damage.js';
import { toMessages } from '../../support/exchange.js';

const messages = toMessages(vectorFromArray(['a', 'bb', null, 'a']));

t.test('a damaged header is summarized or refused as bad input', async (t) => {
  t.strictSame(
    messages.map(({ dataHeader }) => summarizeHeader(dataHeader)),
    [
      { type: 'schema' },
      { type: 'dictionary', id: Number(Message.decode(messages[1].dataHeader).header().id), isDelta: false },
      { type: 'batch', rows: 4 },
    ],
  );
  const outcomes = new Set();
  const headers = fc.oneof(...messages.map(({ dataHeader }) => damaged(dataHeader)));
  for (const bytes of fc.sample(headers, { seed, numRuns: 20_000 })) {
    try {
      outcomes.add(summarizeHeader(bytes).type);
    } catch (error) {
      outcomes.add(error.kind);
    }
  }
  t.strictSame([...outcomes].sort(), ['bad_input', 'batch', 'dictionary', 'schema']);
});

t.test('every field of a frame arrives as it was sent', async (t) => {
  const fields = {
    type: ToWorker.open,
    requestId: 0xffffffff,
    bindingId: 2,
    batchNumber: 2 ** 32 + 3,
    nulledRows: 4,
    json: { name: 'é', dialect: 'arrow' },
    appMetadata: Buffer.from('five'),
    header: Buffer.from('six'),
  };
  const frames = [];
  const bytes = Buffer.concat(encodeFrame({ ...fields, body: [Buffer.from('sev'), Buffer.from('en')] }));
  new FrameReader(1000, (frame) => frames.push(frame)).push(bytes);
  t.strictSame(frames, [{ ...fields, body: Buffer.from('seven') }]);
});

t.test('pipe frames arrive whole and aligned however they are cut, and retained ones stay', async (t) => {
  const size = fc.oneof(fc.nat(40), fc.nat(400_000), fc.nat(1_500_000));
  const frames = fc.array(
    fc.record({ appMetadata: fc.nat(9), header: fc.nat(99), body: size, retain: fc.boolean() }),
  );
  const property = fc.property(frames, fc.integer({ min: 1000, max: 700_000 }), (specs, chunk) => {
    const sent = specs.map(({ appMetadata, header, body }, id) => ({
      type: 1,
      requestId: id,
      appMetadata: Buffer.alloc(appMetadata, id + 1),
      header: Buffer.alloc(header, id + 2),
      body: [Buffer.alloc(body, id + 3)],
    }));
    const isWhole = ({ requestId: id, appMetadata, header, body }) =>
      body.byteOffset % 8 === 0 &&
      appMetadata.equals(sent[id].appMetadata) &&
      header.equals(sent[id].header) &&
      body.equals(sent[id].body[0]);
    const retained = [];
    let whole = 0;
    const reader = new FrameReader(2 << 20, (frame) => {
      if (isWhole(frame)) whole++;
      if (!specs[frame.requestId].retain) return;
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
  const frame = {
    type: 1,
    appMetadata: Buffer.from('{}'),
    header: Buffer.alloc(9),
    body: [Buffer.alloc(20)],
  };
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
      outcomes.add(
        error instanceof SyntaxError || /over the limit/.test(error.message) ? 'refused' : error.message,
      );
    }
  }
  t.strictSame([...outcomes].sort(), ['bounded', 'refused']);
});
