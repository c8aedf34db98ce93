import assert from 'node:assert/strict';
import { Vector } from 'apache-arrow';
import fc from 'fast-check';
import t from 'tap';
import { ColumnarValue, buildColumn, readColumn, types } from '../../server/sdk/index.js';
import { callColumns } from '../../server/sdk/testing.js';
import { LEAVES, columns } from './arbitraries.js';
import { define, evaluate, identity } from './support.js';

const check = (numRuns, ...property) => fc.assert(fc.asyncProperty(...property), { seed: 20261219, numRuns });

function ranges(length, cuts) {
  const ends = [...cuts.map((cut) => cut % (length + 1)), length].sort((a, b) => a - b);
  return ends.map((end, at) => [ends[at - 1] ?? 0, end]);
}

/** Makes rows finish out of order, and some of them at once. */
function scrambled(row) {
  let calls = 0;
  const later = async (turns, args) => {
    while (turns-- > 0) await null;
    return row(...args);
  };
  return (...args) => (++calls % 3 === 1 ? row(...args) : later((calls * 5) % 7, args));
}

t.test('random nested types come back through v => v', () =>
  check(250, columns, async ({ type, values }) => {
    assert.deepEqual(await callColumns(identity(type), [values]), values);
    assert.deepEqual(
      await callColumns(
        identity(
          type,
          scrambled((v) => v),
        ),
        [values],
      ),
      values,
    );
  }),
);

t.test('slices and chunks of them read as the same rows', () =>
  check(150, columns, fc.array(fc.nat(), { maxLength: 4 }), async ({ type, values }, cuts) => {
    const [data] = buildColumn(type, values).data;
    const chunks = ranges(values.length, cuts).map(([start, end]) => data.slice(start, end - start));
    const fn = identity(type);
    const pieces = await Promise.all(
      chunks.map((chunk) => evaluate(fn, [ColumnarValue.array(new Vector([chunk]))])),
    );
    assert.deepEqual(
      pieces.flatMap((piece) => piece.values),
      values,
    );
    assert.deepEqual(readColumn(new Vector(chunks)), values);
  }),
);

t.test('results do not depend on how rows were cut into batches', () => {
  const rows = fc.array(fc.tuple(fc.option(fc.nat(50)), fc.option(fc.string({ unit: 'binary' }))), {
    maxLength: 300,
    size: 'max',
  });
  const row = (n, text) => {
    if (n % 7 === 3) throw new Error('unlucky');
    return n === 4 ? null : `${text}:${n}`;
  };
  return check(
    100,
    rows,
    fc.array(fc.nat()),
    fc.boolean(),
    fc.boolean(),
    async (rows, cuts, skipNulls, isAsync) => {
      const args = { n: types.int32, text: types.utf8 };
      const fn = define({
        args,
        returns: types.utf8,
        skipNulls,
        onError: 'null',
        row: isAsync ? scrambled(row) : row,
      });
      const results = [];
      for (const [start, end] of ranges(rows.length, cuts)) {
        const batch = rows.slice(start, end);
        results.push(...(await callColumns(fn, [batch.map(([n]) => n), batch.map(([, text]) => text)])));
      }
      const isNull = (n, text) => n % 7 === 3 || (skipNulls && (n === null || text === null));
      assert.deepEqual(
        results,
        rows.map((values) => (isNull(...values) ? null : row(...values))),
      );
    },
  );
});

t.test('the compiled loop takes and refuses just what the plain writers do', async () => {
  const edges = [0, 7, 8, 15, 16, 31, 32, 53, 63, 64, 128].flatMap((bits) =>
    [-1n, 0n, 1n].flatMap((step) => [2n ** BigInt(bits) + step, -(2n ** BigInt(bits)) + step]),
  );
  const others = [-0, 0.5, NaN, -Infinity, 3.3e38, '1', true, false, null, undefined, [], {}];
  for (const { type } of [...LEAVES, { type: types.float16 }]) {
    const fn = define({ returns: type, row: () => result });
    let result;
    for (result of [...edges, ...edges.map(Number), ...others]) {
      const plain = await (async () => readColumn(buildColumn(type, [result])))().catch(() => 'refused');
      assert.deepEqual(
        await callColumns(fn, []).catch(({ kind }) => kind === 'bad_result' && 'refused'),
        plain,
      );
    }
  }
});
