import {
  Data,
  Decimal,
  Field,
  Float64,
  Int32,
  List,
  Struct,
  Utf8,
  Utf8View,
  Vector,
  makeData,
  makeVector,
  vectorFromArray,
} from 'apache-arrow';
import t from 'tap';
import { ColumnarValue } from '../../server/sdk/index.js';
import { bind, call, declare, failure, field, identity, returning, toMessages, toStream } from './support.js';

const int32 = new Int32();
const ints = (...values) => vectorFromArray(values, int32);
const required = (type) => field(type, 'x', false);
const textOf = (bytes, offsets) =>
  makeVector({ type: new Utf8(), data: Uint8Array.from(bytes), valueOffsets: Int32Array.from(offsets) });

t.test('a result that breaks the contract names the function, what was declared and what came', async (t) => {
  const cases = [
    [() => undefined, 'f returned no result (undefined), but is declared to return Int32'],
    [() => null, 'f returned no result (null), but is declared to return Int32'],
    [async () => undefined, 'f returned no result (undefined)'],
    [() => ints(1, 2), 'f returned a bare Vector'],
    [() => [1, 2], 'f returned a plain array'],
    [() => ColumnarValue.array(ints(1)), 'f returned 1 row for a batch of 2 rows'],
    [() => ColumnarValue.array(ints(1, 2, 3)), 'f returned 3 rows for a batch of 2 rows'],
    [
      () => ColumnarValue.array(vectorFromArray([1, 2])),
      'f returned Float64, but is declared to return Int32',
    ],
    [() => ({ kind: 'scalar', vector: ints(1, 2) }), 'f returned a scalar of 2 rows, but a scalar has 1 row'],
    [() => ColumnarValue.array(ints(1, null)), 'f returned NULL at row 1, where it is declared non-nullable'],
    [() => ColumnarValue.scalar(ints(null)), 'f returned NULL at row 0'],
  ];
  for (const [evaluate, message] of cases) {
    t.matchStrict(
      await failure(call(declare([int32], required(int32), evaluate), [ints(1, 2)])),
      { kind: 'bad_result', message },
      message,
    );
  }
});

t.test('a malformed vector is never sent', async (t) => {
  const pair = new Struct([field(int32, 'a'), field(int32, 'b', false)]);
  const pairs = (a, b) => new Vector([makeData({ type: pair, length: 2, children: [a.data[0], b.data[0]] })]);
  const list = new List(required(int32));
  const lists = (offsets, child) =>
    new Vector([makeData({ type: list, valueOffsets: Int32Array.from(offsets), child: child.data[0] })]);
  const decimals = (type, ...words) => makeVector({ type, data: Uint32Array.from(words) });
  const cents = new Decimal(2, 4, 32);
  const views = Int32Array.of(0, 0, 0, 0, 20, 0, 0, 0);
  const cases = [
    [pair, pairs(ints(1, 2), ints(1)), 'a child of 1 values where 2 are needed at row 1, in value.b'],
    [pair, pairs(ints(1, 2), ints(1, null)), 'NULL at row 1, in value.b'],
    [pair, pairs(vectorFromArray([1, 2], new Float64()), ints(1, 2)), 'Float64 data in place of Int32'],
    [list, lists([0, 2, 1], ints(1, 2)), 'offsets that are negative, falling or out of range at row 1'],
    [list, lists([0, 1, 9], ints(1, 2)), 'a child of 2 values where 9 are needed'],
    [list, lists([0, 1, 3], ints(1, 2, null)), 'NULL at row 1, in value[1]'],
    [new Utf8(), textOf([65, 0xff], [0, 1, 2]), 'text that is not UTF-8 at row 1'],
    [new Utf8(), textOf([0xc3, 0xa9], [0, 1, 2]), 'text that is not UTF-8 at row 0'],
    [new Utf8(), textOf([65], [0, 1, 5]), 'a values buffer that is too short'],
    [
      new Utf8View(),
      makeVector({ type: new Utf8View(), views: new Uint8Array(views.buffer) }),
      'a view that points outside its buffers at row 1',
    ],
    [cents, decimals(cents, 9999, 10000), 'more digits than Decimal32(4, 2) holds at row 1'],
    [cents, decimals(cents, -9999, -10000), 'more digits than Decimal32(4, 2) holds at row 1'],
    [
      cents,
      decimals(new Decimal(3, 4, 32), 1, 2),
      'Decimal32(4, 3), but is declared to return Decimal32(4, 2)',
    ],
    [
      int32,
      makeVector({ type: int32, length: 2, data: Int32Array.of(1) }),
      'a values buffer that is too short',
    ],
    [
      int32,
      new Vector([new Data(int32, 0, 2, 0, [undefined, Float32Array.of(1, 2)])]),
      'mistyped values buffer',
    ],
  ];
  for (const [type, vector, message] of cases) {
    t.matchStrict(
      await failure(call(returning(type, vector), [], { rows: 2 })),
      { kind: 'bad_result', message },
      message,
    );
  }
});

t.test('a throw keeps its class, its message and its cause', async (t) => {
  class QuotaError extends Error {}
  const thrown = new QuotaError('too many');
  const expected = {
    kind: 'function_error',
    errorClass: 'QuotaError',
    message: 'f failed: QuotaError: too many',
  };
  const throwing = (value) => () => {
    throw value;
  };
  const failing = (evaluate) => failure(call(declare([int32], int32, evaluate), [ints(1, 2)]));
  for (const evaluate of [throwing(thrown), () => Promise.reject(thrown)]) {
    const error = await failing(evaluate);
    t.matchStrict(error, expected);
    t.equal(error.cause, thrown);
  }
  const { proxy, revoke } = Proxy.revocable({}, {});
  revoke();
  t.equal((await failing(throwing(proxy))).kind, 'function_error');
  t.matchStrict(await failing(({ args }) => ColumnarValue.scalar(args[0].vector)), {
    message: 'exactly 1 row, got 2 rows',
  });
});

t.test('a NULL for a non-nullable argument is refused, unless it lies under a NULL', async (t) => {
  t.matchStrict(await failure(call(identity(required(int32)), [ints(1, 2, null)])), {
    kind: 'bad_input',
    row: 2,
    message: 'f got NULL for argument 1 (x) at row 2',
  });
  const loose = new Struct([new Field('a', int32, true)]);
  const strict = identity(new Struct([new Field('a', int32, false)]));
  t.equal((await call(strict, [vectorFromArray([{ a: 1 }, null], loose)])).vector.nullCount, 1);
  t.matchStrict(await failure(call(strict, [vectorFromArray([{ a: 1 }, { a: null }], loose)])), {
    message: 'row 1, in value.a',
  });
});

t.test('scalars', async (t) => {
  const scalars = (names, ...vectors) => ({
    'flight_udf.scalars': toStream(vectors, { names }).toString('base64'),
  });
  const shapes = declare([int32, int32, int32], new Utf8(), ({ args, rowCount }) => {
    const seen = args.map(({ kind, vector }) => `${kind} ${[...vector]}`).join('; ');
    return ColumnarValue.scalar(vectorFromArray([`${rowCount}: ${seen}`], new Utf8()));
  });
  const metadata = scalars(['2', '0'], ints(7), ints(5));
  const expected = '3: scalar 5; array 1,2,3; scalar 7';

  const plain = await call(shapes, [ints(1, 2, 3)], { metadata });
  t.strictSame([...plain.vector], [expected, expected, expected], 'a plain caller gets the result repeated');
  t.equal(plain.messages[0].appMetadata, undefined);
  const brief = await call(shapes, [ints(1, 2, 3)], {
    metadata: { ...metadata, 'flight_udf.accept': 'parts, scalar' },
  });
  t.strictSame([...brief.vector], [expected]);
  t.equal(String(brief.messages[0].appMetadata), '{"scalar":true}');

  for (const bad of [
    scalars(['0', '3'], ints(1), ints(1)),
    scalars(['0', 'x'], ints(1), ints(1)),
    scalars(['0', '1'], ints(1, 2), ints(1, 2)),
    { 'flight_udf.scalars': 'bm90IGFycm93' },
  ]) {
    t.matchStrict(await failure(call(shapes, [ints(1)], { metadata: bad })), {
      kind: 'bad_input',
      message: 'flight_udf.scalars',
    });
  }
});

t.test(
  'an empty batch is answered without a call, and the signal is not made unless it is read',
  async (t) => {
    const { vector } = await call(
      declare([int32], int32, () => t.fail('called')),
      [ints()],
    );
    t.equal(vector.length, 0);
    const bound = bind(identity(int32), toMessages(toStream([ints(1)]))[0]);
    const reply = bound.evaluate(toMessages(toStream([ints(1)]))[1], {
      get signal() {
        throw new Error('read');
      },
    });
    t.equal(reply.messages.length, 1, 'and a synchronous function is answered synchronously');
  },
);
