// Sharing repeated rows, and cutting a batch into slices, change no result.
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import t from 'tap';
import { Cell } from '../../server/protocol/index.js';
import { CallSlots } from '../../server/sdk/calls/index.js';
import { buildColumn, readColumn, scalarFunction, types } from '../../server/sdk/index.js';
import { WorkerBatch } from '../../server/worker/batch.js';
import { SharingGauge } from '../../server/worker/scalar/sharing.js';
import { columns } from '../rows/arbitraries.js';
import { plain, samples } from './samples.js';
import { bind, call, identity, readReply, returning, toMessages, toStream } from './support.js';

const counting = (args, returns, row, more) => {
  const seen = [];
  const options = { name: 'f', args, returns, volatility: 'stable', ...more };
  return { seen, fn: scalarFunction({ ...options, row: (...given) => (seen.push(given), row(...given)) }) };
};

t.test('rows are shared only if their bits are the same', async (t) => {
  const args = { x: types.float64, a: types.utf8, list: types.list(types.utf8) };
  const rows = [
    [0, 'a', ['b']],
    [-0, 'a', ['b']],
    [NaN, 'a', ['b']],
    [null, 'a', ['b']],
    [0, '', ['b']],
    [0, null, ['b']],
    [0, 'a', []],
    [0, 'a', null],
    [0, 'a', [null]],
    [0, 'a', ['', 'b']],
    [0, 'a', ['b', '']],
  ];
  const { fn, seen } = counting(args, types.int32, () => seen.length - 1);
  const twice = [...rows, ...rows];
  const vectors = Object.values(args).map((type, at) =>
    buildColumn(
      type,
      twice.map((row) => row[at]),
    ),
  );
  t.strictSame([...(await call(fn, vectors)).vector], [...rows.keys(), ...rows.keys()]);
  assert.deepEqual(seen, rows);
});

t.test('shared results may be far larger than a message, if they can come in parts', async (t) => {
  const { fn, seen } = counting({ n: types.int32 }, types.utf8, (n) => 'x'.repeat(n));
  const { messages } = await call(fn, [buildColumn(types.int32, Array(100).fill(60_000))], {
    metadata: { 'flight_udf.accept': 'parts' },
  });
  t.strictSame([seen.length, messages.length > 5], [1, true]);
});

t.test('a caller that shares rows itself is told which functions may pay for them', async (t) => {
  const marksOf = async (accept, row, more) => {
    const { fn } = counting({ n: types.int32 }, types.int32, row, more);
    const { messages } = await call(fn, [buildColumn(types.int32, [1])], {
      metadata: { 'flight_udf.accept': accept },
    });
    return messages[0].appMetadata?.toString();
  };
  t.equal(await marksOf('unshared', (n) => sleep(100, n)), '{"costly":true}');
  t.equal(await marksOf('unshared', async (n) => n), undefined, 'async, but with nothing to wait for');
  t.equal(await marksOf('unshared', (n) => n, { retry: { attempts: 2 } }), '{"costly":true}');
  t.equal(await marksOf('unshared', (n) => n), undefined);
  t.equal(await marksOf('', async (n) => n), undefined);
});

t.test('a caller may ask for no sharing', async (t) => {
  const { fn, seen } = counting({ n: types.int32 }, types.int32, (n) => n);
  await call(fn, [buildColumn(types.int32, [1, 1, 1])], { metadata: { 'flight_udf.accept': 'unshared' } });
  t.equal(seen.length, 3);
});

for (const [name, sample] of Object.entries(samples)) {
  t.test(`the batch form gets each ${name} value once`, async (t) => {
    // By way of a result, which mends what apache-arrow's builders leave short.
    const { vector } = await call(returning(sample.type, sample), [], { rows: sample.length });
    let got;
    const fn = identity(vector.type, { volatility: 'stable', evaluate: ({ args }) => (got = args[0]) });
    t.equal(plain((await call(fn, [vector])).vector), plain(vector));
    t.equal(got.vector.length, new Set(JSON.parse(plain(vector)).map((value) => JSON.stringify(value))).size);
  });
}

/** A turn that is over after its first row, if `isShort`. */
function turnFor(isShort, onCut) {
  const cells = new Int32Array(Object.keys(Cell).length);
  cells[Cell.isTurnOver] = Number(isShort);
  return { cells, slots: new CallSlots(), takeThread: () => {}, cut: onCut };
}

t.test('a column of any type comes back whole through shared rows and slices', () =>
  fc.assert(
    fc.asyncProperty(columns, fc.integer({ min: 1, max: 5 }), async ({ type, values: some }, sliceRows) => {
      const values = [...some, ...some.toReversed()];
      fc.pre(values.length > 0);
      const { fn, seen } = counting({ v: type }, type, (v) => v);
      const [schema, ...rest] = toMessages(toStream([buildColumn(type, values)]));
      const binding = bind(fn, schema);
      rest.slice(0, -1).forEach((message) => binding.addDictionary(message));
      const evaluate = (turn, rows) => {
        const { packed, ...outcome } = binding.evaluate(rest.at(-1), new WorkerBatch(1, 'f', 0, turn, rows));
        return { ...outcome, packed: packed && new Uint8Array(Buffer.concat(packed)) };
      };

      let shared;
      const slices = [evaluate(turnFor(true, (_rows, _plan, given) => (shared = given)))];
      for (let start = 1; start < shared?.firstRows.length; start += sliceRows) {
        slices.push(evaluate(turnFor(false), shared.firstRows.slice(start, start + sliceRows)));
      }
      const reply = shared ? binding.join(new WorkerBatch(2, 'f', 0), slices, shared.places) : slices[0];
      const direct = await call(identity(fn.returnField), [buildColumn(type, values)]);
      assert.deepEqual(readColumn(readReply(binding, reply)), readColumn(direct.vector));
      assert.ok(seen.length <= some.length);
    }),
    { seed: 14, numRuns: 150 },
  ),
);

/** The share of 1,000 batches of 8,192 rows in which the gauge looks, where looking takes 0.2 ms. */
function shareLooked(gauge, { rowMs, distinctRows }) {
  let looks = 0;
  for (let batch = 0; batch < 1000; batch++) {
    const isLooking = gauge.isWorthLooking;
    const rowsRun = isLooking ? distinctRows : 8192;
    const times = { runMs: 0.02 + rowsRun * rowMs, lookMs: isLooking ? 0.2 : undefined };
    gauge.note({ rows: 8192, distinctRows: rowsRun, rowsRun, ...times });
    looks += Number(isLooking);
  }
  return looks / 1000;
}

t.test('looking for repeated rows goes on only where it pays', async (t) => {
  const fresh = (input) => shareLooked(new SharingGauge(), input);
  t.ok(fresh({ rowMs: 0.000_002, distinctRows: 10 }) < 0.01, 'a trivial function');
  t.ok(fresh({ rowMs: 0.000_1, distinctRows: 8192 }) < 0.05, 'a quick function on distinct rows');
  t.ok(fresh({ rowMs: 0.005, distinctRows: 5 }) > 0.99, 'a slower one on few values');
  t.equal(fresh({ rowMs: 1, distinctRows: 8192 }), 1, 'a slow one, even on distinct rows');

  const gauge = new SharingGauge();
  shareLooked(gauge, { rowMs: 0.000_1, distinctRows: 8192 });
  t.ok(
    shareLooked(gauge, { rowMs: 0.000_1, distinctRows: 100 }) > 0.95,
    'and resumes when rows begin to repeat',
  );
});
