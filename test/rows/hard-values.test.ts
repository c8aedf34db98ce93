import assert from 'node:assert/strict';
import { Vector, makeData, vectorFromArray } from 'apache-arrow';
import t from 'tap';
import { typeName } from '../../server/columns/index.js';
import { ColumnarValue, buildColumn, readColumn, types } from '../../server/sdk/index.js';
import { callColumns, callRow } from '../../server/sdk/testing.js';
import { HARD_VALUES } from './hard-values.js';
import { define, evaluate, identity } from './support.js';

for (const [type, hard] of HARD_VALUES) {
  t.test(`${typeName(type)} survives whole, sliced and in chunks`, async () => {
    const values = Array(5)
      .fill([...hard, null])
      .flat();
    assert.deepEqual(await callColumns(identity(type), [values]), values);
    const vector = buildColumn(type, values);
    for (const start of [1, 3, 9]) {
      const sliced = vector.slice(start, values.length - 1);
      const expected = values.slice(start, -1);
      assert.deepEqual(readColumn(sliced), expected);
      assert.deepEqual((await evaluate(identity(type), [ColumnarValue.array(sliced)])).values, expected);
      const chunked = ColumnarValue.array(new Vector([...sliced.data, ...vector.data]));
      assert.deepEqual((await evaluate(identity(type), [chunked])).values, [...expected, ...values]);
    }
  });
}

t.test('the other spellings of a result', async () => {
  const date = new Date('1969-12-31T23:59:59.999Z');
  for (const [returns, given, expected] of [
    [types.int32, -0, 0],
    [types.int64, -5, -5n],
    [types.int64, -0, 0n],
    [types.int64, -(2 ** 53 - 1), -(2n ** 53n - 1n)],
    [types.uint64, 2 ** 32 - 1, 2n ** 32n - 1n],
    [types.time('us'), 5, 5n],
    [types.duration('ms'), -5, -5n],
    [types.timestamp('us'), date, -1000n],
    [types.timestamp('ns'), date, -1000000n],
    [types.timestamp('ns'), 7, 7n],
    [types.float32, 0.1, Math.fround(0.1)],
    [types.decimal(10, 2), 12n, '12.00'],
    [types.decimal(10, 2), 0.1, '0.10'],
    [types.decimal(10, 2), '+001.500', '1.50'],
    [types.decimal(10, 2), '-0.0', '0.00'],
    [types.decimal(12, 10), -5.10043e-5, '-0.0000510043'],
    [types.decimal(12, 10), 1e-7, '0.0000001000'],
    [types.decimal(30, 0), 1e21, `1${'0'.repeat(21)}`],
    [types.binary, Buffer.from('hi'), Uint8Array.of(104, 105)],
    [types.list(types.int16), Uint8Array.of(1, 2), [1, 2]],
    [types.fixedSizeList(types.float32, 2), Float32Array.of(0.5, -0), [0.5, -0]],
    [
      types.struct({ a: types.int8 }),
      new (class {
        get a() {
          return 1;
        }
      })(),
      { a: 1 },
    ],
  ]) {
    assert.deepEqual(await callRow(define({ returns, row: () => given })), expected, typeName(returns));
  }
});

t.test('Float16 holds every pattern, and rounds ties to even', async () => {
  const patterns = Uint16Array.from({ length: 0x7c00 }, (_, bits) => bits);
  const vector = new Vector([makeData({ type: types.float16, data: patterns })]);
  const values = readColumn(vector);
  assert.deepEqual(values, [...vector]);
  assert.deepEqual(buildColumn(types.float16, values).data[0].values, patterns);
  const ties = values.slice(1).map((value, bits) => (value + values[bits]) / 2);
  const evens = patterns.slice(0, -1).map((bits) => bits + (bits & 1));
  assert.deepEqual(buildColumn(types.float16, ties).data[0].values, evens);
});

t.test('long columns of text agree with Node, wherever the other alphabets begin', async () => {
  for (const odd of ['é', '東', '😀', 'é東😀'.repeat(20), 'x'.repeat(40_000), '東'.repeat(40_000)]) {
    for (const at of [0, 127, 128, 1500, 2999]) {
      const values = Array.from({ length: 3000 }, (_, row) => (row % 11 === 5 ? null : `row number ${row}`));
      for (let row = at; row < values.length; row += 700) values[row] = `${odd}${row}${odd}`;
      const built = buildColumn(types.utf8, values);
      assert.deepEqual(Buffer.from(built.data[0].values), Buffer.from(values.join('')));
      assert.deepEqual([...built], values);
      assert.deepEqual(readColumn(vectorFromArray(values, types.utf8)), values);
    }
  }
});

t.test('what lies under a NULL is never read', async () => {
  const nullBitmap = Uint8Array.of(0b101);
  const text = { type: types.utf8, valueOffsets: [0, 1, 2, 4], data: [0x61, 0xff, 0xc3, 0xa9], nullBitmap };
  assert.deepEqual(readColumn(new Vector([makeData(text)])), ['a', null, 'é']);
  const children = [makeData({ type: types.date32, data: Int32Array.of(0, 2 ** 31 - 1, 0) })];
  const struct = makeData({ type: types.struct({ d: types.date32 }), length: 3, children, nullBitmap });
  assert.deepEqual(readColumn(new Vector([struct])), [{ d: new Date(0) }, null, { d: new Date(0) }]);
});

t.test('a dictionary stores each value once, so narrow keys serve a long column', async () => {
  const type = types.dictionary(types.list(types.utf8), types.int8);
  const values = Array.from({ length: 1000 }, (_, row) => [`v${row % 128}`]);
  const vector = buildColumn(type, values);
  assert.equal(vector.data[0].dictionary.length, 128);
  assert.deepEqual(readColumn(vector), values);
});
