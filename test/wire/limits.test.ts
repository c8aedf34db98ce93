import { Dictionary, Int32, List, Null, Utf8, makeData, makeVector, vectorFromArray } from 'apache-arrow';
import t from 'tap';
import { ColumnarValue } from '../../server/sdk/index.js';
import { LIMITS, call, declare, failure, field, identity, returning } from './support.js';

const utf8 = new Utf8();
const tags = new Dictionary(utf8, new Int32());
const limits = { maxMessageBytes: 10_000, maxRows: 1000 };
const metadata = { 'flight_udf.accept': 'parts' };
const sizeOf = ({ header, body }) => body.reduce((sum, piece) => sum + piece.length, header.length);

t.test('a result over the limit comes in parts, to a caller that accepts them', async (t) => {
  // Uneven, so that some parts must be split again.
  const texts = Array.from({ length: 100 }, (_, row) =>
    row % 9 ? String(row).repeat(row < 90 ? 50 : 1500) : null,
  );
  for (const type of [utf8, tags]) {
    const fn = returning(type, vectorFromArray(texts, type));
    const { messages, vector } = await call(fn, [], { rows: 100, limits, metadata });
    t.strictSame([...vector], texts);
    t.ok(messages.every((message) => sizeOf(message) <= limits.maxMessageBytes));
    const batches = messages.filter((_, index) => type === utf8 || index % 2 === 1);
    t.strictSame(
      batches.map(({ appMetadata }) => appMetadata && String(appMetadata)),
      [...Array(batches.length - 1).fill('{"more":true}'), undefined],
    );
    t.matchStrict(await failure(call(fn, [], { rows: 100, limits })), {
      kind: 'limit',
      message: /^f returned .* limit of 10000/,
    });
  }
  const huge = returning(utf8, vectorFromArray(['a', 'b', 'c'.repeat(20_000)], utf8));
  t.matchStrict(await failure(call(huge, [], { rows: 3, limits, metadata })), { kind: 'limit', row: 2 });
});

t.test('a few bytes cannot ask for a huge column', async (t) => {
  const refused = async (promise, message) =>
    t.matchStrict(await failure(promise), { kind: 'limit', message }, message);
  const long = vectorFromArray(['x'.repeat(500_000)], utf8);
  const constant = declare([], utf8, () => ColumnarValue.scalar(long));
  await refused(call(constant, [], { rows: LIMITS.maxRows + 1 }), 'a batch of 100001 rows');
  await refused(call(constant, [], { rows: LIMITS.maxRows }), 'once it is expanded');
  const repeated = makeVector({ type: tags, data: new Int32Array(50_000), dictionary: long });
  await refused(call(identity(utf8), [repeated]), 'once it is expanded');

  const nulls = new List(field(new Null()));
  const child = makeData({ type: new Null(), length: 2 ** 30 });
  const hollow = makeVector({ type: nulls, valueOffsets: Int32Array.of(0, 2 ** 30), child });
  await refused(call(identity(nulls), [hollow]), 'no bytes behind them');
});

t.test('types nest to 64 levels', async (t) => {
  const nested = (levels) => {
    if (levels === 1) return vectorFromArray([7], new Int32()).data[0];
    const child = nested(levels - 1);
    return makeData({ type: new List(field(child.type)), valueOffsets: Int32Array.of(0, 1), child });
  };
  const deepest = makeVector(nested(64));
  t.equal(JSON.stringify((await call(identity(deepest.type), [deepest])).vector), JSON.stringify(deepest));
  t.matchStrict(await failure(call(identity(deepest.type), [makeVector(nested(65))])), {
    kind: 'limit',
    message: '64 levels',
  });
});
