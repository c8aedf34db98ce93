// `rows`, `retry`, `rateLimit` and `cache`, as `flight-udf/testing` runs them.
import assert from 'node:assert/strict';
import { setImmediate as turn, setTimeout as sleep } from 'node:timers/promises';
import { Field, Int32 } from 'apache-arrow';
import fc from 'fast-check';
import t from 'tap';
import { retryPauseMs } from '../../server/sdk/calls/policy.js';
import { ColumnarValue, buildColumn, readColumn, types } from '../../server/sdk/index.js';
import { callBatch, callColumns, callRow, clearCache } from '../../server/sdk/testing.js';
import { columns } from './arbitraries.js';
import { define, failure } from './support.js';

const upTo = (length) => Array.from({ length }, (_, row) => row);
const ofInt = (options) => define({ args: { n: types.int32 }, returns: types.int32, ...options });
const cache = { ttlMs: 60_000 };
const soon = (error) => Object.assign(error, { retryAfterMs: 1 });

/** A function in the batch form that doubles, and lists the values of each call in `seen`. */
function doubler(options) {
  const seen = [];
  const fields = {
    argFields: [new Field('n', new Int32(), true)],
    returnField: new Field('m', new Int32(), true),
  };
  const evaluate = ({ args: [n], rowCount }) => {
    const values = readColumn(n, rowCount);
    seen.push(values);
    if (values.includes(-1)) throw soon(new RangeError('no'));
    return ColumnarValue.array(
      buildColumn(
        new Int32(),
        values.map((value) => 2 * value),
      ),
    );
  };
  return { fn: { name: 'f', volatility: 'immutable', ...fields, evaluate, ...options }, seen };
}

t.test('rows gets full calls of the distinct rows that are not skipped', async (t) => {
  const seen = [];
  const rows = async (given) => (seen.push(given), Int32Array.from(given, ([n]) => 10 * n));
  const fn = ofInt({ skipNulls: true, batchSize: 3, rows });
  t.strictSame(await callColumns(fn, [[1, null, 2, 1, 3, 4, 2, 5]]), [10, null, 20, 10, 30, 40, 20, 50]);
  t.strictSame(seen, [
    [[1], [2], [3]],
    [[4], [5]],
  ]);
});

t.test('without batchSize, rows gets the whole batch, and a volatile one every row', async (t) => {
  const rows = (given) => given.map(() => given.length);
  t.strictSame(await callColumns(ofInt({ rows, volatility: 'volatile' }), [[7, 7, null]]), [3, 3, 3]);
});

t.test('rows must give one fitting result for each row', async (t) => {
  const failureWith = (rows) => failure(callColumns(ofInt({ batchSize: 4, rows }), [[0, 0, 1, 2, 3, 4, 5]]));
  t.matchStrict(await failureWith((rows) => rows.slice(0, 2 * (rows.length - 2)).map(() => 1)), {
    kind: 'bad_result',
    message: 'f failed at row 5: rows gave 0 results for 2 rows, but must give one result for each',
  });
  t.matchStrict(await failureWith(() => 'abcd'), { kind: 'bad_result', message: /gave no array for 4 rows/ });
  t.matchStrict(await failureWith((rows) => rows.map(([n]) => (n === 2 ? 0.5 : n))), {
    kind: 'bad_result',
    row: 3,
  });
});

t.test('a call of rows that throws fails, or makes NULL, all its rows', async (t) => {
  const rows = (given) => given.map(([n]) => (n === 3 ? assert.fail(new RangeError('no')) : n));
  t.matchStrict(await failure(callColumns(ofInt({ batchSize: 2, rows }), [upTo(6)])), {
    message: 'f failed at row 2, the first of 2 in one call: RangeError: no',
  });
  const forgiving = ofInt({ batchSize: 2, rows, onError: 'null' });
  t.strictSame(await callColumns(forgiving, [upTo(6)]), [0, 1, null, null, 4, 5]);
});

t.test('a retry gets its arguments anew, and the last attempt says how many there were', async (t) => {
  let attempts = 0;
  const row = (list) => {
    list.push(0);
    if (++attempts % 3 !== 0) throw soon(new Error('busy'));
    return list.length;
  };
  const retrying = (most) =>
    ofInt({ args: { list: types.list(types.int32) }, retry: { attempts: most }, row });
  t.equal(await callRow(retrying(3), [1]), 2);
  t.matchStrict(await failure(callRow(retrying(2), [1])), {
    kind: 'function_error',
    message: 'f failed at row 0, after 2 attempts: Error: busy',
  });
  t.equal(attempts, 5);
});

t.test('what is not worth a retry gets none', async (t) => {
  const attemptsOf = async (retryIf, row) => {
    let attempts = 0;
    const fn = ofInt({ retry: { attempts: 5, if: retryIf }, row: () => (attempts++, row()) });
    const { message } = await failure(callRow(fn, 1));
    return [attempts, message.replace(/^f failed at row 0: /, '')];
  };
  const throwing = (more) => () => assert.fail(Object.assign(new Error('no'), more));
  t.strictSame(await attemptsOf(({ status }) => status === 429, throwing({ status: 400 })), [1, 'Error: no']);
  t.strictSame(await attemptsOf(undefined, throwing({ retryAfterMs: 3_600_000 })), [
    1,
    'f failed at row 0, with a retryAfterMs too long to wait for: Error: no',
  ]);
  t.matchStrict(await attemptsOf(undefined, () => 0.5), [1, /^result is declared Int32/]);
  t.matchStrict(await attemptsOf(async () => false, throwing()), [1, /retry.if returned a promise/]);
  t.matchStrict(await attemptsOf((error) => error.a.b, throwing()), [
    1,
    /retry.if threw TypeError: Cannot read.*, when it was asked about Error: no$/,
  ]);
});

t.test('pauses double up to 30 s, vary, and are never less than retryAfterMs', async (t) => {
  const within = (thrown, attempts, least, most) => {
    const pauses = upTo(50).map(() => retryPauseMs({ retry: { attempts: 100 } }, thrown, attempts));
    return pauses.every((ms) => ms >= least && ms <= most) && new Set(pauses).size > 1;
  };
  t.ok(within('text', 1, 100, 200));
  t.ok(within(null, 3, 400, 800));
  t.ok(within({ retryAfterMs: NaN }, 50, 15_000, 30_000));
  t.ok(within({ retryAfterMs: 5000 }, 1, 5000, 5100));
});

t.test('an abort ends the wait for a retry or a permit, and no call follows', async (t) => {
  for (const options of [
    { retry: { attempts: 2 } },
    { rateLimit: { calls: 1, perMs: 100 }, onError: 'null' },
  ]) {
    let calls = 0;
    const fn = ofInt({ ...options, concurrency: 1, row: () => (calls++, assert.fail('no')) });
    const controller = new AbortController();
    const aborted = failure(callColumns(fn, [[1, 2]], { signal: controller.signal }));
    await turn();
    controller.abort(new Error('cancelled'));
    t.matchStrict(await aborted, { message: /cancelled/ });
    await sleep(220);
    t.equal(calls, 1);
  }
});

t.test('a rate limit holds over batches', async (t) => {
  const times = [];
  const fn = ofInt({
    rateLimit: { calls: 4, perMs: 50 },
    row: async (n) => (times.push(performance.now()), n),
  });
  await Promise.all([callColumns(fn, [upTo(6)]), callColumns(fn, [upTo(6)])]);
  t.equal(times.length, 12);
  t.ok(times.slice(4).every((time, index) => time - times[index] >= 50));
});

t.test('a cached result of any type comes back as it was, with no call', () =>
  fc.assert(
    fc.asyncProperty(columns, async ({ type, values }) => {
      let calls = 0;
      const fn = define({ args: { v: type }, returns: type, cache, row: (v) => (calls++, v) });
      const half = values.filter((_, row) => row % 2 === 1);
      assert.deepEqual(await callColumns(fn, [half]), half);
      assert.deepEqual(await callColumns(fn, [values]), values);
      calls = 0;
      assert.deepEqual(await callColumns(fn, [values.toReversed()]), values.toReversed());
      assert.equal(calls, 0);
    }),
    { seed: 14, numRuns: 100 },
  ),
);

t.test("a cache's keys are exact, and the same for a scalar", async (t) => {
  let calls = 0;
  const row = (x, a, b) => (calls++, JSON.stringify([Object.is(x, -0) ? '-0' : x, a, b]));
  const fn = define({
    args: { x: types.float64, a: types.utf8, b: types.utf8 },
    returns: types.utf8,
    cache,
    row,
  });
  const rows = [
    [0, 'a', 'b'],
    [-0, 'a', 'b'],
    [null, 'a', 'b'],
    [0, 'ab', ''],
    [0, '', 'ab'],
    [0, null, 'ab'],
  ];
  for (const one of rows) await callRow(fn, ...one);
  t.equal(new Set(await callBatch(fn, rows)).size, rows.length);
  t.strictSame(await callColumns(fn, [{ scalar: 0 }, { scalar: 'a' }, { scalar: 'b' }], { rowCount: 2 }), [
    '[0,"a","b"]',
    '[0,"a","b"]',
  ]);
  t.equal(calls, rows.length);
  clearCache(fn);
  await callRow(fn, ...rows[0]);
  t.equal(calls, rows.length + 1);
});

t.test(
  'errors and their NULLs are not cached, but a NULL result and the rest of a failed batch are',
  async (t) => {
    for (const onError of ['fail', 'null']) {
      const seen = [];
      let isDown = true;
      const row = async (n) => {
        seen.push(n);
        if (n === 3) await turn();
        return n === 2 && isDown ? assert.fail('down') : n || null;
      };
      const fn = ofInt({ cache, onError, row });
      await callColumns(fn, [upTo(4)]).catch(() => turn());
      isDown = false;
      t.strictSame(await callColumns(fn, [upTo(4)]), [null, 1, 2, 3]);
      t.strictSame(seen, [0, 1, 2, 3, 2]);
    }
  },
);

t.test('the results beside one that does not fit are cached', async (t) => {
  const seen = [];
  const fn = ofInt({
    cache,
    rows: (rows) => (seen.push(rows.flat()), rows.map(([n]) => (n === 1 ? 0.5 : n))),
  });
  for (const round of [1, 2])
    t.matchStrict(await failure(callColumns(fn, [upTo(3)])), { row: 1 }, `round ${round}`);
  t.strictSame(seen, [[0, 1, 2], [1]]);
});

t.test('options that are added to a copy of a row function are refused', async (t) => {
  const copy = { ...ofInt({ row: (n) => n }), rateLimit: { calls: 1, perMs: 1000 } };
  t.matchStrict(await failure(callRow(copy, 1)), {
    kind: 'bad_module',
    message: /must be given to scalarFunction/,
  });
});

t.test('what a function gives up with after an abort is not cached, and a result expires', async (t) => {
  const controller = new AbortController();
  let calls = 0;
  const fn = ofInt({
    cache: { ttlMs: 30 },
    async row() {
      if (++calls === 1) controller.abort();
      return this.signal.aborted ? null : calls;
    },
  });
  await failure(callBatch(fn, [[1]], { signal: controller.signal }));
  await turn();
  t.equal(await callRow(fn, 1), 2);
  await sleep(40);
  t.equal(await callRow(fn, 1), 3);
});

t.test('the batch form takes batchSize and the other options', async (t) => {
  const { fn, seen } = doubler({ batchSize: 2, cache, retry: { attempts: 2 } });
  t.strictSame(await callColumns(fn, [[1, 2, 1, 3]]), [2, 4, 2, 6]);
  t.matchStrict(await failure(callColumns(fn, [[3, 4, 5, 1, -1]])), {
    message: 'f failed at row 4, after 2 attempts: RangeError: no',
  });
  t.strictSame(seen, [[1, 2], [3], [4, 5], [-1], [-1]]);
});

t.test("a class's own cache, retry or batchSize is not taken for an option", async (t) => {
  const { fn, seen } = doubler({ volatility: 'stable', cache: new Map(), retry: () => {}, batchSize: 0 });
  const instance = Object.assign(new (class {})(), fn, { rateLimit: { calls: 1, burst: 5 } });
  const warnings = t.capture(console, 'warn');
  t.strictSame(await callColumns(instance, [[1, 1, 2]]), [2, 2, 4]);
  t.strictSame(warnings.args().flat(), [
    'the batchSize of f is not applied: it must be a whole number, 1 or more',
    'the rateLimit of f is not applied: rateLimit must be like { calls: 50, perMs: 1000 }, and takes only calls and perMs',
  ]);
  t.strictSame(seen, [[1, 1, 2]]);
});

for (const [options, fault] of [
  [{ rows: () => [] }, 'it has both row and rows'],
  [{ row: undefined, rows: 5 }, 'rows must be a function'],
  [{ batchSize: 10 }, 'batchSize needs rows in place of row'],
  [{ row: undefined, rows: () => [], batchSize: 0 }, 'batchSize must be a whole number, 1 or more'],
  [{ rateLimit: 50 }, 'rateLimit must be like { calls: 50, perMs: 1000 }'],
  [{ rateLimit: { calls: 0.5, perMs: 1 } }, 'rateLimit.calls must be a whole number from 1 to 1000000'],
  [{ rateLimit: { calls: 5 } }, 'rateLimit.perMs must be a number'],
  [
    { retry: { attempts: 3, delayMs: 5 } },
    'retry must be like { attempts: 4 }, and takes only attempts and if',
  ],
  [{ retry: { attempts: Infinity } }, 'retry.attempts must be a whole number from 1 to 100'],
  [{ retry: { attempts: 2, if: true } }, 'retry.if must be a function'],
  [{ cache: true }, 'cache must be like'],
  [{ cache: { ttlMs: '5' } }, 'cache.ttlMs must be a number'],
  [{ cache, volatility: 'stable' }, "cache needs volatility: 'immutable'"],
]) {
  t.test(fault, async (t) => {
    const { kind, message } = await failure((async () => ofInt({ row: (n) => n, ...options }))());
    t.strictSame(
      [kind, message.slice(0, 23 + fault.length)],
      ['bad_module', `f is declared wrongly: ${fault}`],
    );
  });
}
