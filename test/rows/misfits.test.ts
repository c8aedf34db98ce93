import assert from 'node:assert/strict';
import { Field, Struct, Vector, makeData } from 'apache-arrow';
import t from 'tap';
import { typeName } from '../../server/columns/index.js';
import { ColumnarValue, buildColumn, readColumn, types } from '../../server/sdk/index.js';
import { callColumns } from '../../server/sdk/testing.js';
import { column, define, evaluate, failure, identity } from './support.js';

const point = types.struct({ x: types.int8 });
const union = types.denseUnion({ n: types.int8, s: types.utf8 });
const interval = (parts) => ({ months: 0, days: 0, nanoseconds: 0n, ...parts });

// The declared type, the result, what the message says of it, and the path.
const MISFITS = [
  [types.int8, 128, /out of its range/],
  [types.uint8, -1, /out of its range/],
  [types.int16, -32769, /out of its range/],
  [types.int32, 2 ** 31, /out of its range/],
  [types.uint32, 2 ** 32, /out of its range/],
  [types.uint32, -1, /out of its range/],
  [types.int32, 1.5, /fraction/],
  [types.int32, NaN, /not finite/],
  [types.int32, '1', /a string where a number/],
  [types.int32, 1n, /a bigint where a number/],
  [types.int32, true, /a boolean/],
  [types.int32, undefined, /undefined/],
  [types.int64, 2n ** 63n, /out of its range/],
  [types.int64, 2 ** 53, /use a bigint/],
  [types.int64, 0.5, /fraction/],
  [types.uint64, -1n, /out of its range/],
  [types.uint64, -1, /out of its range/],
  [types.uint64, 2n ** 64n, /out of its range/],
  [types.float16, 65520, /out of its range/],
  [types.float32, 1e39, /out of its range/],
  [types.float64, 1n, /a bigint/],
  [types.bool, 1, /a number where a boolean/],
  [types.null, 0, /a number where null/],
  [types.utf8, 1, /a number where a string/],
  [types.utf8, undefined, /undefined/],
  [types.utf8, 'a\ud800', /lone surrogate/],
  [types.utf8View, '\udc00a', /lone surrogate/],
  [types.binary, 'abc', /a string where a Uint8Array/],
  [types.binary, Int8Array.of(1), /an Int8Array/],
  [types.fixedSizeBinary(2), Uint8Array.of(1), /1 bytes/],
  [types.decimal(5, 2), '1000.00', /precision of 5/],
  [types.decimal(5, 2), 1000n, /precision of 5/],
  [types.decimal(5, 2), '1.234', /scale of 2/],
  [types.decimal(5, 2), 0.1 + 0.2, /scale of 2/],
  [types.decimal(5, -2), 150, /scale of -2/],
  [types.decimal(5, 2), '1e999999999999', /precision of 5/],
  ...['', '.', ' 1', '0x10', '1,5'].map((text) => [types.decimal(5, 2), text, /no decimal/]),
  [types.decimal(5, 2), Infinity, /not finite/],
  [types.date32, new Date(NaN), /invalid Date/],
  [types.date32, new Date(1), /midnight UTC/],
  [types.date64, 0, /a number where a Date/],
  [types.timestamp('s'), new Date(1), /fraction of a second/],
  [types.timestamp('ms'), '2020-01-01', /a string where a Date/],
  [types.timestamp('us'), new Date(NaN), /invalid Date/],
  [types.timestamp('ns'), new Date('2300-01-01'), /out of its range/],
  [types.time('s'), 86400, /out of its range/],
  [types.time('us'), -1n, /out of its range/],
  [types.duration('s'), new Date(0), /a Date where a bigint/],
  [types.interval(), interval({ months: 2 ** 31 }), /out of its range/, '.months'],
  [types.interval(), interval({ nanoseconds: 1 }), /a number where a bigint/, '.nanoseconds'],
  [types.interval('yearMonth'), interval({ days: 1 }), /out of its range/, '.days'],
  [types.interval('dayTime'), interval({ nanoseconds: 1n }), /fraction of a millisecond/, '.nanoseconds'],
  [types.list(types.utf8), 'abc', /a string where an Array/],
  [types.list(types.int8), [1, 2, 300], /out of its range/, '[2]'],
  [types.list(types.int8), Float32Array.of(0.5), /fraction/, '[0]'],
  [types.list(types.int8), Array(1), /undefined/, '[0]'],
  [types.list(types.notNull(types.int8)), [1, null], /not nullable/, '[1]'],
  [types.fixedSizeList(types.int8, 2), [1], /1 items/],
  [point, {}, /undefined/, '.x'],
  [point, { x: 1, y: 2 }, /not declared/],
  [point, [1], /an Array where an object/],
  [point, new Map([['x', 1]]), /a Map where an object/],
  [types.struct({ ['__proto__']: types.struct({}) }), {}, /undefined/, '.__proto__'],
  [types.struct({ 'a b': types.list(point) }), { 'a b': [null, { x: 0.5 }] }, /fraction/, '["a b"][1].x'],
  [types.map(types.utf8, types.int8), { a: 1 }, /an object where a Map/],
  [types.map(types.utf8, types.int8), new Map([[null, 1]]), /not nullable/, '[0].key'],
  [
    types.map(types.utf8, types.int8),
    new Map([
      ['a', 1],
      ['b', '2'],
    ]),
    /a string/,
    '[1].value',
  ],
  [
    types.map(types.int64, types.int8),
    new Map([
      [1, 1],
      [1n, 2],
    ]),
    /two keys that are equal/,
  ],
  [
    types.map(types.decimal(5, 2), types.int8),
    new Map([
      ['1.5', 1],
      ['1.50', 2],
    ]),
    /two keys that are equal/,
  ],
  [
    types.map(types.date64, types.int8),
    new Map([
      [new Date(0), 1],
      [new Date(0), 2],
    ]),
    /two keys that are equal/,
  ],
  [types.list(union), [null], /never NULL/, '[0]'],
  [types.list(union), [{ type: 'z', value: 1 }], /not the name/, '[0].type'],
  [types.list(union), [{ type: 's', value: 1 }], /a number/, '[0].value'],
  [types.dictionary(types.utf8), 1, /a number/],
  [types.dictionary(point), { x: 'x' }, /a string/, '.x'],
];

t.test('a result that does not fit names the function, the row and the path', async () => {
  for (const [returns, value, what, path = ''] of MISFITS) {
    const row = (n) => (n === 2 ? value : null);
    for (const body of [row, async (n) => row(n)]) {
      const fn = define({ name: 'culprit', args: { n: types.int32 }, returns, onError: 'null', row: body });
      const error = await failure(callColumns(fn, [[0, 1, 2, 3]]));
      assert.deepEqual([error.kind, error.row], ['bad_result', 2], `${typeName(returns)}: ${error.message}`);
      assert.ok(
        error.message.startsWith(`culprit failed at row 2: result${path} is declared `),
        error.message,
      );
      assert.match(error.message, what);
    }
  }
});

t.test('a message holds no value of the row', async (t) => {
  for (const [returns, value] of [
    [types.int32, 'secret'],
    [types.decimal(5, 2), 'secret'],
    [point, { x: 1, secret: 1 }],
    [union, { type: 'secret', value: 1 }],
    [types.map(types.utf8, types.int8), new Map([['secret', 'secret']])],
  ]) {
    t.notMatch((await failure(callColumns(define({ returns, row: () => value }), []))).message, /secret/);
  }
});

t.test('halves of a surrogate pair in adjacent rows do not join', async (t) => {
  for (const before of [[], Array(2000).fill('é'.repeat(20))]) {
    for (const padding of ['', 'x'.repeat(100)]) {
      t.throws(() => buildColumn(types.utf8, [...before, `${padding}\ud83d`, '\ude00']), {
        row: before.length,
      });
      t.throws(() => buildColumn(types.utf8, [...before, `${padding}\ude00\ude00`]), { row: before.length });
    }
  }
});

t.test('NULL where none is declared, and too many values for a dictionary', async (t) => {
  const strict = { args: { n: types.int32 }, returns: types.notNull(types.int32), row: (n) => n };
  for (const skipNulls of [false, true]) {
    const error = await failure(callColumns(define({ ...strict, skipNulls }), [[1, null]]));
    t.matchStrict(error, { kind: 'bad_result', row: 1, message: /not nullable/ });
  }
  const rows = Array.from({ length: 200 }, (_, row) => row);
  t.throws(
    () => buildColumn(types.dictionary(types.int32, types.int8), rows),
    /row 128: .* more than 128 distinct/,
  );
});

t.test('an input that JS cannot hold points to the batch form', async (t) => {
  const mapOf = (keyType, keys) => {
    const type = types.map(keyType, types.null);
    const children = [
      buildColumn(keyType, keys).data[0],
      makeData({ type: types.null, length: keys.length }),
    ];
    const child = makeData({ type: type.childType, children });
    return makeData({ type, valueOffsets: Int32Array.of(0, 0, keys.length), child });
  };
  const twins = new Struct([new Field('a', types.int8), new Field('a', types.int8)]);
  const [bytes] = buildColumn(types.int8, [1, 2]).data;
  const dates = makeData({ type: types.date32, data: Int32Array.of(0, 100_000_001) });
  for (const [data, message] of [
    [dates, /argument v is a Date32 with a date beyond Date's range/],
    [
      makeData({ type: types.timestamp('s'), data: BigInt64Array.of(0n, -(2n ** 63n)) }),
      /beyond Date's range/,
    ],
    [
      makeData({ type: types.list(types.date32), valueOffsets: Int32Array.of(0, 0, 2), child: dates }),
      /v\[1\] is/,
    ],
    [mapOf(types.utf8, ['a', 'a']), /repeated key/],
    [mapOf(types.binary, [Uint8Array.of(1), Uint8Array.of(1)]), /repeated key/],
    [mapOf(types.float64, [-0]), /v\[0\].key .* -0/],
    [
      makeData({ type: twins, children: [bytes, bytes], nullBitmap: Uint8Array.of(2) }),
      /repeated member name "a"/,
    ],
  ]) {
    for (const row of [() => 1, async () => 1]) {
      const fn = define({ args: { n: types.int8, v: data.type }, returns: types.int8, onError: 'null', row });
      const error = await failure(
        evaluate(fn, [column(types.int8, [0, 0]), ColumnarValue.array(new Vector([data]))]),
      );
      t.matchStrict(error, { kind: 'bad_input', row: 1, message });
      t.matchStrict(error.message, /^f failed at row 1: .* use the batch form/);
    }
  }
});

t.test('a character that is cut between two rows is not valid UTF-8', async (t) => {
  const data = makeData({ type: types.utf8, valueOffsets: [0, 1, 2], data: [0xc3, 0xa9] });
  t.throws(() => readColumn(new Vector([data])), /row 0: value is not valid UTF-8/);
});

t.test('a decimal of another precision or scale is never reinterpreted', async (t) => {
  for (const other of [types.decimal(10, 4), types.decimal(20, 2), types.decimal(10, 2, 256)]) {
    const given = column(other, ['1.00']);
    const error = await failure(evaluate(identity(types.decimal(10, 2)), [given]));
    t.matchStrict(error, { kind: 'bad_input', message: `as Decimal128(10, 2), got ${typeName(other)}` });
    const liar = { ...define({ returns: types.decimal(10, 2), row: () => 0 }), evaluate: () => given };
    t.matchStrict(await failure(callColumns(liar, [])), { kind: 'bad_result', message: typeName(other) });
  }
});
