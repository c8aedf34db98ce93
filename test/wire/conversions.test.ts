// What pyarrow cannot send. The rest is in test/python/test_conversions.py.
import {
  Int32,
  IntervalDayTime,
  IntervalMonthDayNano,
  IntervalYearMonth,
  makeVector,
  vectorFromArray,
} from 'apache-arrow';
import t from 'tap';
import { readColumn } from '../../server/sdk/index.js';
import { bind, call, failure, identity, send, toMessages, toStream } from './support.js';

t.test('the narrow intervals widen, and the wide one does not narrow', async (t) => {
  const wide = new IntervalMonthDayNano();
  const widened = async (type, ...words) =>
    readColumn((await call(identity(wide), [makeVector({ type, data: Int32Array.from(words) })])).vector);
  t.strictSame(await widened(new IntervalYearMonth(), -13), [{ months: -13, days: 0, nanoseconds: 0n }]);
  t.strictSame(await widened(new IntervalDayTime(), 0, 1, 2, -(2 ** 31)), [
    { months: 0, days: 0, nanoseconds: 1_000_000n },
    { months: 0, days: 2, nanoseconds: -(2n ** 31n) * 1_000_000n },
  ]);
  const zero = makeVector({ type: wide, data: new Int32Array(4) });
  t.matchStrict(await failure(call(identity(new IntervalDayTime()), [zero])), {
    kind: 'bad_input',
    message: 'got Interval(MonthDayNano)',
  });
});

t.test('big-endian data is refused by name', async (t) => {
  // A Message table and a Schema table, each after its vtable. The last field is the endianness.
  const halves = Int16Array.of(16, 0, 10, 12, 4, 6, 8, 0, 12, 0, 4, 1, 12, 0, 6, 8, 4, 0, 8, 0, 1, 0);
  t.throws(() => bind(identity(new Int32()), { header: new Uint8Array(halves.buffer) }), {
    kind: 'bad_input',
    message: 'f was sent big-endian data',
  });
});

t.test('a body at an odd offset is read', async (t) => {
  const [schema, { header, body }] = toMessages(toStream([vectorFromArray([1n, null, -3n])]));
  const shifted = Uint8Array.of(0, ...body).subarray(1);
  const { vector } = await send(identity(vectorFromArray([0n]).type), [schema, { header, body: shifted }]);
  t.strictSame([...vector], [1n, null, -3n]);
});
