// What an author's code and tests can observe of the SDK's errors.
import { Field, Int32, Struct, makeData, makeVector, vectorFromArray } from 'apache-arrow';
import t from 'tap';
import { ColumnarValue, buildColumn, types } from '../../server/sdk/index.js';
import { callColumns, callRow } from '../../server/sdk/testing.js';
import { define, failure, identity } from './support.js';

t.test('a failed call is a CallError with its kind, row, class and cause', async (t) => {
  const thrown = new RangeError('too big');
  const fn = identity(types.int32, (n) => {
    if (n > 1) throw thrown;
    return n;
  });
  const { name, kind, row, errorClass, cause, message } = await failure(callColumns(fn, [[1, 2]]));
  t.strictSame(
    [name, kind, row, errorClass, message],
    ['CallError', 'function_error', 1, 'RangeError', 'f failed at row 1: RangeError: too big'],
  );
  t.equal(cause, thrown);
  t.equal((await failure(callRow(fn, 'one'))).name, 'CallError');
});

t.test('a value that buildColumn refuses is a TypeError named ValueError, with its row', async (t) => {
  const build = () => buildColumn(types.int32, [1, 'two']);
  const error = await failure(Promise.resolve().then(build));
  t.ok(error instanceof TypeError);
  t.strictSame([error.name, error.row], ['ValueError', 1]);
  const inside = await failure(callRow(define({ returns: types.int32, row: build })));
  t.strictSame([inside.kind, inside.errorClass], ['function_error', 'ValueError']);
});

t.test('both forms spell the path to a member alike', async (t) => {
  for (const [name, step] of [
    ['size', '.size'],
    ['größe', '.größe'],
    ['unit price', '["unit price"]'],
  ]) {
    const type = new Struct([new Field(name, new Int32(), false)]);
    const rowForm = define({ returns: type, row: () => ({ [name]: null }) });
    t.matchStrict((await failure(callRow(rowForm))).message, `result${step} is declared`);

    const data = makeData({ type, length: 1, children: [vectorFromArray([null], new Int32()).data[0]] });
    const batchForm = { ...rowForm, evaluate: () => ColumnarValue.array(makeVector(data)) };
    t.matchStrict((await failure(callRow(batchForm))).message, `in value${step}, where`);
  }
});
