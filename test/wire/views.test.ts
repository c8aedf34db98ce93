import assert from 'node:assert/strict';
import { LargeUtf8, Utf8, Utf8View, makeVector, vectorFromArray } from 'apache-arrow';
import fc from 'fast-check';
import t from 'tap';
import { readColumn } from '../../server/sdk/index.js';
import { call, failure, identity } from './support.js';

const DECLARED = [new Utf8(), new LargeUtf8(), new Utf8View()];

/** Views over two buffers. `gap` leaves a byte that is not UTF-8 before the value, as Parquet readers do. */
function viewsOf(rows) {
  const views = Buffer.alloc(16 * rows.length);
  const nullBitmap = new Uint8Array(Math.ceil(rows.length / 8));
  const buffers = [[], []];
  rows.forEach(({ text, isNull = false, gap = false, buffer = 0 }, row) => {
    const bytes = Buffer.from(text);
    if (!isNull) nullBitmap[row >> 3] |= 1 << (row & 7);
    views.writeInt32LE(bytes.length, 16 * row);
    bytes.copy(views, 16 * row + 4, 0, 12);
    if (bytes.length <= 12) return;
    if (gap) buffers[buffer].push(0xff);
    views.writeInt32LE(buffer, 16 * row + 8);
    views.writeInt32LE(buffers[buffer].length, 16 * row + 12);
    buffers[buffer].push(...bytes);
  });
  const variadicBuffers = buffers.map((bytes) => Uint8Array.from(bytes));
  return makeVector({ type: new Utf8View(), views: new Uint8Array(views), nullBitmap, variadicBuffers });
}

t.test('views give the same text in every declared encoding, however their bytes lie', async (t) => {
  const rarely = fc.nat(5).map((roll) => roll === 0);
  const text = fc.oneof(
    fc.string({ maxLength: 20 }),
    fc.string({ unit: 'binary', maxLength: 60, size: 'max' }),
  );
  const row = fc.record({ text, isNull: rarely, gap: rarely, buffer: rarely.map(Number) });
  await fc.assert(
    fc.asyncProperty(fc.array(row, { minLength: 1, maxLength: 25, size: 'max' }), async (rows) => {
      for (const type of DECLARED) {
        const { vector } = await call(identity(type), [viewsOf(rows)]);
        assert.deepEqual(
          readColumn(vector),
          rows.map(({ text, isNull }) => (isNull ? null : text)),
        );
      }
    }),
    { seed: 11, numRuns: 80 },
  );
  t.pass();
});

t.test('a view that cuts a character is refused', async (t) => {
  for (const text of ['aé', 'a long value that ends in é']) {
    const bytes = Buffer.from(text);
    const rows = ['fine', bytes.subarray(0, -1), Buffer.concat([bytes.subarray(-1), bytes])].map((text) => ({
      text,
    }));
    for (const type of DECLARED) {
      t.matchStrict(await failure(call(identity(type), [viewsOf(rows)])), {
        kind: 'bad_input',
        message: 'not UTF-8 at row 1',
      });
    }
  }
});

t.test('converted arguments stay intact while their call awaits and others run', async (t) => {
  const utf8 = new Utf8();
  let release;
  const gate = new Promise((resolve) => (release = resolve));
  const waiting = identity(utf8, { evaluate: ({ args }) => gate.then(() => args[0]) });
  const views = (text) => [vectorFromArray([text], new Utf8View())];
  const pending = ['first', 'second'].map((text) => call(waiting, views(text)));
  t.equal((await call(identity(utf8), views('XXXXXXXX'))).vector.get(0), 'XXXXXXXX');
  release();
  t.strictSame(
    (await Promise.all(pending)).map(({ vector }) => vector.get(0)),
    ['first', 'second'],
  );
});
