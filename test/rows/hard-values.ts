import { types } from '../../server/sdk/index.js';

const bytes = (...values) => Uint8Array.of(...values);
const INT64 = [-(2n ** 63n), 2n ** 63n - 1n, -1n, 2n ** 53n + 1n];
const YEAR_ONE = new Date('0001-01-01T00:00:00Z');
const TEXTS = [
  '\ufeffbom',
  '',
  'a\0b',
  '😀',
  'é',
  '\ufffd',
  '\u{10ffff}',
  'exactly 12 b',
  'thirteen byte',
  'é'.repeat(99),
];
const BYTES = [bytes(), bytes(0, 255), new Uint8Array(13).fill(7)];
const FLOATS = [NaN, -0, 0, Infinity, -Infinity];
const UNION = { n: types.notNull(types.int32), s: types.utf8 };
const TAGGED = [
  { type: 's', value: null },
  { type: 'n', value: 1 },
  { type: 's', value: 'x' },
];

/** `[type, values]`. The tests add NULLs. */
export const HARD_VALUES = [
  [types.null, [null]],
  [types.bool, [true, false, false, true]],
  [types.int8, [-128, 127]],
  [types.uint8, [0, 255]],
  [types.int16, [-32768, 32767]],
  [types.uint16, [0, 65535]],
  [types.int32, [-(2 ** 31), 2 ** 31 - 1]],
  [types.uint32, [0, 2 ** 32 - 1]],
  [types.int64, INT64],
  [types.uint64, [0n, 2n ** 64n - 1n]],
  [types.float16, [...FLOATS, 65504, 2 ** -24]],
  [types.float32, [...FLOATS, 3.4028234663852886e38, 2 ** -149]],
  [types.float64, [...FLOATS, Number.MAX_VALUE, Number.MIN_VALUE]],
  [types.decimal(38, 0), ['9'.repeat(38), `-${'9'.repeat(38)}`, '0', '9007199254740993', '-4294967296']],
  [types.decimal(38, 38), [`0.${'9'.repeat(38)}`, `-0.${'0'.repeat(37)}1`]],
  [types.decimal(76, 2), [`-${'9'.repeat(74)}.99`, '-0.50', '0.00']],
  [types.decimal(9, 2, 32), ['-9999999.99', '0.01']],
  [types.decimal(18, -2, 64), [`${'9'.repeat(18)}00`, '-100', '0']],
  [types.date32, [YEAR_ONE, new Date(-8.64e15), new Date(8.64e15)]],
  [types.date64, [YEAR_ONE, new Date(-1)]],
  [types.timestamp('s'), [YEAR_ONE, new Date(-1000)]],
  [types.timestamp('ms', 'Asia/Kolkata'), [YEAR_ONE, new Date(-1)]],
  [types.timestamp('us'), [-62135596800000000n, ...INT64]],
  [types.timestamp('ns', 'UTC'), [1700000000123456789n, ...INT64]],
  [types.time('s'), [0, 86399]],
  [types.time('ns'), [0n, 86399999999999n]],
  [types.duration('s'), INT64],
  [types.interval(), INT64.map((nanoseconds) => ({ months: -1, days: 2 ** 31 - 1, nanoseconds }))],
  [types.interval('dayTime'), [{ months: 0, days: -3, nanoseconds: -1000000n }]],
  [types.interval('yearMonth'), [{ months: -13, days: 0, nanoseconds: 0n }]],
  ...[types.utf8, types.largeUtf8, types.utf8View, types.dictionary(types.utf8)].map((type) => [type, TEXTS]),
  ...[types.binary, types.largeBinary, types.binaryView].map((type) => [type, BYTES]),
  [types.fixedSizeBinary(2), [bytes(0, 255)]],
  [types.dictionary(types.float64, types.int64), FLOATS],
  [types.list(types.int64), [[], [null], INT64]],
  [types.largeList(types.float64), [FLOATS, [1, null]]],
  [types.fixedSizeList(types.notNull(types.utf8), 2), [['a', 'é']]],
  [types.list(types.list(types.struct({ a: types.bool }))), [[null, [null, { a: null }, { a: true }]]]],
  [
    types.struct({ ['__proto__']: types.struct({ x: types.int8 }), constructor: types.utf8, '': types.int8 }),
    [
      { ['__proto__']: { x: 1 }, constructor: 'c', '': 2 },
      { ['__proto__']: null, constructor: null, '': null },
    ],
  ],
  [
    types.map(types.int64, types.list(types.utf8)),
    [
      new Map(),
      new Map([
        [1n, null],
        [2n, [null, 'x']],
      ]),
    ],
  ],
  [
    types.map(types.utf8, types.int8),
    [
      new Map([
        ['__proto__', 1],
        ['2', 2],
        ['1', 3],
      ]),
    ],
  ],
  [types.struct({ dense: types.denseUnion(UNION) }), TAGGED.map((dense) => ({ dense }))],
  [types.struct({ sparse: types.sparseUnion(UNION) }), TAGGED.map((sparse) => ({ sparse }))],
];
