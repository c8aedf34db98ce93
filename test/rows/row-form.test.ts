import { Field, Int32, Vector, makeData } from 'apache-arrow';
import t from 'tap';
import { Arena } from '../../server/columns/index.js';
import { ColumnarValue, buildColumn, readColumn, types } from '../../server/sdk/index.js';
import { callBatch, callColumns, callRow } from '../../server/sdk/testing.js';
import { column, define, evaluate, failure, identity } from './support.js';

const scalar = (type, value) => ColumnarValue.scalar(buildColumn(type, [value]));
const pair = { a: types.int32, b: types.utf8 };

t.test('row gets exactly the arguments, NULLs included unless it skips them', async (t) => {
  const rows = [
    [1, 'x'],
    [null, 'y'],
    [2, null],
  ];
  const row = (...args) => JSON.stringify(args);
  t.strictSame(
    await callBatch(define({ args: pair, returns: types.utf8, row }), rows),
    rows.map((r) => row(...r)),
  );
  const skipping = define({ args: pair, returns: types.utf8, skipNulls: true, row });
  t.strictSame(await callBatch(skipping, rows), ['[1,"x"]', null, null]);
  t.strictSame(await callColumns(skipping, [[1, 2], { scalar: 's' }]), ['[1,"s"]', '[2,"s"]']);
  t.strictSame(await callColumns(skipping, [[1, 2], { scalar: null }]), [null, null]);
  const strict = identity(types.notNull(types.int32));
  t.matchStrict(await failure(callRow(strict, null)), { kind: 'bad_input', message: /non-nullable/ });
});

t.test('a NULL entry of a dictionary is a NULL argument, and a Union never is', async (t) => {
  const type = types.dictionary(types.utf8);
  const data = makeData({
    type,
    data: Int32Array.of(0, 1),
    dictionary: buildColumn(types.utf8, ['a', null]),
  });
  const called = (v) => define({ args: { v }, returns: types.bool, skipNulls: true, row: () => true });
  t.strictSame((await evaluate(called(type), [ColumnarValue.array(new Vector([data]))])).values, [
    true,
    null,
  ]);
  const union = types.sparseUnion({ n: types.notNull(types.int8), s: types.utf8 });
  t.equal(await callRow(called(union), { type: 's', value: null }), true);
  const skipped = define({ args: { n: types.int8 }, returns: union, skipNulls: true, row: () => t.fail() });
  t.strictSame(await callRow(skipped, null), { type: 's', value: null });
});

t.test('scalars alone call a volatile function for every row, and any other once', async (t) => {
  for (const args of [[], [scalar(types.int32, 7)]]) {
    for (const [volatility, kind, values] of [
      ['volatile', 'array', [1, 2, 3]],
      ['stable', 'scalar', [1, 1, 1]],
      ['immutable', 'scalar', [1, 1, 1]],
    ]) {
      let calls = 0;
      const options = { args: args.length ? { n: types.int32 } : {}, returns: types.int32, volatility };
      const fn = define({ ...options, row: () => ++calls });
      t.strictSame((await evaluate(fn, args, { rowCount: 0 })).values, []);
      t.strictSame(await evaluate(fn, args, { rowCount: 3 }), { values, kind, nulledRows: 0 });
      const throwing = define({ ...options, onError: 'null', row: () => JSON.parse('') });
      t.equal((await evaluate(throwing, args, { rowCount: 3 })).nulledRows, 3);
    }
  }
});

t.test("a value is the function's to keep and to change", async (t) => {
  for (const [type, value, change] of [
    [types.list(types.int32), [1], (v) => ++v[0]],
    [types.binary, Uint8Array.of(1), (v) => ++v[0]],
    [types.fixedSizeBinary(1), Uint8Array.of(1), (v) => ++v[0]],
    [types.date64, new Date(1), (v) => v.setTime(v.getTime() + 1)],
    [types.struct({ n: types.int8 }), { n: 1 }, (v) => ++v.n],
    [types.dictionary(types.list(types.int8)), [1], (v) => ++v[0]],
  ]) {
    const fn = define({ args: { v: type }, returns: types.int32, volatility: 'volatile', row: change });
    t.strictSame(await callColumns(fn, [{ scalar: value }], { rowCount: 3 }), [2, 2, 2]);
    t.strictSame(await callColumns(fn, [[value, value]]), [2, 2]);
  }
});

t.test('a throw names the function, the row, the class and the message', async (t) => {
  class Sour extends Error {}
  const thrown = new Sour('too sour');
  const row = (n) => {
    if (n === 1) throw thrown;
    return n;
  };
  const error = await failure(callColumns(identity(types.int32, row), [[0, 1]]));
  t.matchStrict(error, {
    kind: 'function_error',
    row: 1,
    errorClass: 'Sour',
    message: 'f failed at row 1: Sour: too sour',
  });
  t.equal(error.cause, thrown);

  const callerRows = Int32Array.of(0, 40);
  const args = [column(types.int32, [0, 1])];
  t.equal((await failure(evaluate(identity(types.int32, row), args, { callerRows }))).row, 40);
});

t.test('the signal is read only by a function that wants it', async (t) => {
  const call = {
    args: [column(types.int32, [1])],
    rowCount: 1,
    get signal() {
      throw new Error('read');
    },
  };
  t.strictSame(readColumn(identity(types.int32).evaluate(call).vector), [1]);
});

t.test('setup runs once, again only after failing, and gives this.state', async (t) => {
  let runs = 0;
  const fn = define({
    returns: types.int32,
    setup: async () => (++runs === 1 ? Promise.reject(new Error('not yet')) : { runs }),
    row() {
      return this.state.runs;
    },
  });
  await t.rejects(callRow(fn), /not yet/);
  const direct = evaluate(fn, [], { rowCount: 1 }).then(({ values }) => values[0]);
  t.strictSame(await Promise.all([callRow(fn), callRow(fn), direct]), [2, 2, 2]);
});

t.test("a result lies in the worker's arena only if the worker itself called the function", async (t) => {
  const arena = new Arena(1 << 16);
  const [ints, texts] = [identity(types.int32), identity(types.utf8)];
  const run = (fn, type, values, callee = fn) =>
    fn.evaluate({ args: [column(type, values)], rowCount: values.length, callee, arena: arena.reset() });
  const first = run(ints, types.int32, [1, 2]).vector.data[0].values;
  const second = run(ints, types.int32, [null, 4]).vector.data[0].values;
  t.equal(second.buffer, first.buffer);
  t.strictSame([...second], [0, 4], 'nothing of an earlier batch lies under a NULL');

  const kept = run(ints, types.int32, [5, 6], texts);
  t.strictSame(readColumn(run(texts, types.utf8, ['overwrites', null]).vector), ['overwrites', null]);
  t.strictSame(readColumn(kept.vector), [5, 6]);
});

t.test('the declaration becomes fields', async (t) => {
  const metadata = new Map([['unit', 'm']]);
  const args = {
    bare: new Int32(),
    field: new Field('other', new Int32(), false, metadata),
    doc: types.json,
  };
  const fn = define({ args, returns: types.json, description: 'Text.', timeoutMs: 5, row: () => null });
  const json = new Map([['ARROW:extension:name', 'arrow.json']]);
  t.strictSame(
    [...fn.argFields, fn.returnField].map(({ name, nullable, metadata }) => [name, nullable, metadata]),
    [
      ['bare', true, new Map()],
      ['field', false, metadata],
      ['doc', true, json],
      ['f', true, json],
    ],
  );
  t.matchStrict(fn, { description: 'Text.', timeoutMs: 5 });
  t.matchStrict(types.decimal(10, 2), { precision: 10, scale: 2, bitWidth: 128 });
});

t.test('names never become code', async (t) => {
  const name = '`); throw 1; //\n${1}';
  const type = types.struct({ [name]: types.int8 });
  t.strictSame(
    await callRow(define({ args: { [name]: type }, returns: type, row: (v) => v }), { [name]: 1 }),
    { [name]: 1 },
  );
});

t.test('a faulty declaration is refused at once, with the remedy', async (t) => {
  for (const [options, message] of [
    [{ name: '1st' }, /not a valid function name/],
    [{ volatility: undefined }, /volatility must be/],
    [{ skipNull: true }, /"skipNull" is not among its options/],
    [{ row: undefined }, /row must be a function/],
    [{ onError: 'skip' }, /onError must be/],
    [{ onError: 'null', returns: types.notNull(types.int8) }, /needs a nullable result/],
    [{ concurrency: 0 }, /concurrency must be/],
    [{ args: [types.int8] }, /args must be an object/],
    [{ args: { n: Int32 } }, /args.n must be an Arrow type .* called first/],
    [{ args: { b: types.int8, 1: types.int8 } }, /out of the order written/],
  ]) {
    t.throws(() => define({ returns: types.int8, row: () => 1, ...options }), message);
  }
  t.throws(() => types.decimal(2, 10), /scale/);
  t.throws(() => types.timestamp('sec'), /one of s, ms, us, ns/);
});

t.test('the test helper refuses what the server would', async (t) => {
  const fn = define({ args: pair, returns: types.int8, row: () => 1 });
  await t.rejects(callRow(fn, 1), /2 arguments, got 1/);
  await t.rejects(
    callRow(fn, 1.5, 'x'),
    /row 0: argument a is declared Int32, but got a number with a fraction/,
  );
  await t.rejects(callColumns(fn, [[1, 2], ['x']]), /columns of 2 rows, got 2, 1/);
  const short = { ...fn, evaluate: () => column(types.int8, [1]) };
  await t.rejects(
    callBatch(short, [
      [1, 'x'],
      [2, 'y'],
    ]),
    /1 row for a batch of 2 rows/,
  );
});
