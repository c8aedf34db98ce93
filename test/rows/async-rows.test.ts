import { setImmediate as turn } from 'node:timers/promises';
import t from 'tap';
import { types } from '../../server/sdk/index.js';
import { callColumns } from '../../server/sdk/testing.js';
import { column, define, evaluate, failure } from './support.js';

const upTo = (length) => Array.from({ length }, (_, row) => row);
const ofInt = (row, options) => define({ args: { n: types.int32 }, returns: types.int32, row, ...options });

/** A function whose rows wait until the test settles them. */
function gated(options) {
  const rows = new Map();
  const row = function (n) {
    return new Promise((resolve, reject) => rows.set(n, { resolve, reject, signal: this.signal }));
  };
  return { fn: ofInt(row, options), rows };
}

async function peakOf(options, batches) {
  let running = 0;
  let peak = 0;
  const fn = ofInt(async (n) => {
    peak = Math.max(peak, ++running);
    for (let turns = n % 4; turns >= 0; turns--) await turn();
    running--;
    return -n - 1;
  }, options);
  const results = await Promise.all(upTo(batches).map(() => callColumns(fn, [upTo(200)])));
  return { peak, results };
}

t.test('rows overlap up to the bound, and land on their own rows', async (t) => {
  const expected = upTo(200).map((n) => -n - 1);
  t.strictSame(await peakOf({}, 1), { peak: 64, results: [expected] });
  t.strictSame(await peakOf({ concurrency: 1 }, 1), { peak: 1, results: [expected] });
  t.strictSame(
    await peakOf({ concurrency: 5 }, 3),
    { peak: 5, results: Array(3).fill(expected) },
    'over all batches',
  );
  t.equal((await peakOf({}, 2)).peak, 128, 'the default is for each batch');
});

t.test(
  'a plain function may return promises for some rows, and reuse one buffer for the others',
  async (t) => {
    const scratch = new Uint8Array(1);
    const row = (n) => (n % 3 === 1 ? { then: (resolve) => resolve(Uint8Array.of(n)) } : scratch.fill(n));
    const results = await callColumns(ofInt(row, { returns: types.binary }), [upTo(20)]);
    t.strictSame(
      results.map(([byte]) => byte),
      upTo(20),
    );
  },
);

t.test('the lowest failing row is named, and none starts after a failure', async (t) => {
  const { fn, rows } = gated({ concurrency: 4 });
  const failed = failure(callColumns(fn, [upTo(100)]));
  await turn();
  rows.get(2).reject(new RangeError('first in time'));
  await turn();
  rows.get(1).resolve(0.5);
  await turn();
  rows.get(0).resolve(0);
  t.matchStrict(await failed, { kind: 'bad_result', row: 1 }, 'without waiting for row 3');
  t.equal(rows.size, 4);
  rows.get(3).reject(new Error('would fail this test if nothing handled it'));
  await turn();
});

t.test('a rejection names the row, or gives NULL for that row alone', async (t) => {
  const row = async (n) => (n % 5 === 3 ? Promise.reject(new RangeError('no')) : n);
  t.matchStrict(await failure(callColumns(ofInt(row), [upTo(10)])), {
    kind: 'function_error',
    errorClass: 'RangeError',
    message: 'f failed at row 3: RangeError: no',
  });
  t.strictSame(await evaluate(ofInt(row, { onError: 'null' }), [column(types.int32, upTo(10))]), {
    values: [0, 1, 2, null, 4, 5, 6, 7, null, 9],
    kind: 'array',
    nulledRows: 2,
  });
});

t.test('an abort reaches the rows, starts no more, is never NULL, and frees the slots', async (t) => {
  const { fn, rows } = gated({ concurrency: 2, onError: 'null' });
  const controller = new AbortController();
  const aborted = failure(callColumns(fn, [upTo(10)], { signal: controller.signal }));
  const next = callColumns(fn, [[100, 101]]);
  await turn();
  t.strictSame([...rows.keys()], [0, 1]);
  controller.abort(new Error('cancelled'));
  t.ok(rows.get(0).signal.aborted);
  rows.get(0).reject(controller.signal.reason);
  t.matchStrict((await aborted).message, 'cancelled');
  t.strictSame([...rows.keys()], [0, 1, 100, 101], 'though row 1 never ends');
  for (const n of [100, 101]) rows.get(n).resolve(n);
  t.strictSame(await next, [100, 101]);
});

t.test('a synchronous row that gives up on an abort is not NULL either', async (t) => {
  const fn = ofInt(
    function () {
      this.signal.throwIfAborted();
    },
    { onError: 'null' },
  );
  const signal = AbortSignal.abort(new Error('too late'));
  t.equal(await failure(evaluate(fn, [column(types.int32, [1])], { signal })), signal.reason);
});
