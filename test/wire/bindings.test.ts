import { Dictionary, Int16, Int32, Utf8, vectorFromArray } from 'apache-arrow';
import t from 'tap';
import { readSchema } from '../../server/columns/index.js';
import { ColumnarValue, scalarFunction, types } from '../../server/sdk/index.js';
import {
  BATCH,
  bind,
  call,
  declare,
  identity,
  readReply,
  returning,
  toMessages,
  toStream,
} from './support.js';

const int32 = new Int32();
const marksOf = ({ messages }) => messages.map(({ appMetadata }) => appMetadata && String(appMetadata));
const promisesNumbers = ({ replySchema }) => readSchema(replySchema).metadata.get('flight_udf.numbered');

t.test("every record batch of a reply has its batch's number, for a caller that asks", async (t) => {
  const metadata = { 'flight_udf.accept': 'scalar, parts, numbered' };
  const one = vectorFromArray([1], int32);
  const plain = await call(identity(int32), [one], { metadata });
  t.equal(promisesNumbers(plain), 'true');
  t.strictSame(marksOf(plain), ['{"batch":7}']);
  t.strictSame(marksOf(await call(identity(int32), [vectorFromArray([], int32)], { metadata })), [
    '{"batch":7}',
  ]);

  const constant = declare([], int32, () => ColumnarValue.scalar(one));
  t.strictSame(marksOf(await call(constant, [], { rows: 3, metadata })), ['{"batch":7,"scalar":true}']);

  const tags = new Dictionary(new Utf8(), int32);
  const large = returning(tags, vectorFromArray(['a'.repeat(6000), 'b'.repeat(6000)], tags));
  const limits = { maxMessageBytes: 10_000, maxRows: 10 };
  t.strictSame(marksOf(await call(large, [], { rows: 2, limits, metadata })), [
    undefined,
    '{"batch":7,"more":true}',
    undefined,
    '{"batch":7}',
  ]);

  const unasked = await call(identity(int32), [one], { metadata: { 'flight_udf.accept': 'scalar,parts' } });
  t.equal(promisesNumbers(unasked), undefined);
  t.strictSame(marksOf(unasked), [undefined]);
});

t.test('a batch that awaits keeps its converted arguments and early results while others run', async (t) => {
  const echo = (row) =>
    scalarFunction({
      name: 'f',
      args: { n: types.int32 },
      returns: types.int32,
      volatility: 'volatile',
      concurrency: 1,
      row,
    });
  const start = (fn, values) => {
    const [schema, message] = toMessages(toStream([vectorFromArray(values, new Int16())]));
    const binding = bind(fn, schema);
    return { binding, reply: binding.evaluate(message, BATCH) };
  };
  const slow = echo((n) => (n === 2 ? Promise.resolve(n) : n));
  const waiting = [start(slow, [1, 2, 3]), start(slow, [4, 2, 6])];
  const quick = start(
    echo((n) => n),
    [7, 8, 9],
  );
  t.strictSame([...readReply(quick.binding, quick.reply)], [7, 8, 9]);
  const settled = waiting.map(async ({ binding, reply }) => [...readReply(binding, await reply)]);
  t.strictSame(await Promise.all(settled), [
    [1, 2, 3],
    [4, 2, 6],
  ]);
});
