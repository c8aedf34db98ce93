// What authors' own tests and logs can see of a failed call.
import t from 'tap';
import { scalarFunction, types } from '../../server/sdk/index.js';
import { callBatch } from '../../server/sdk/testing.js';

const fn = scalarFunction({
  name: 'positive',
  args: { x: types.int32 },
  returns: types.int32,
  volatility: 'immutable',
  skipNulls: true,
  row(x) {
    if (x < 0) throw new RangeError('negative');
    return x;
  },
});
const error = await callBatch(fn, [[1], [-1]]).catch((thrown) => thrown);

t.test('a copy of the error keeps its facts', async (t) => {
  const { name, kind, row, errorClass } = JSON.parse(JSON.stringify(error));
  t.strictSame([name, kind, row, errorClass], ['CallError', 'function_error', 1, 'RangeError']);
});

t.test("the row's stack frame is named after its context", async (t) => {
  t.matchStrict(error.cause.stack, /\n +at Context\.row /);
});
