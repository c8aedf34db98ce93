// The store and its recovery, without their thread.
import fs from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import sqlite from 'node-sqlite3-wasm';
import t from 'tap';
import { RecoveringStore } from '../../server/cache/recovering-store.js';
import { fixture, tempDir } from '../support/files.js';
import { MB, SCOPE, folderBytes, foundIds, keyOf, keysOf, range, valueOf } from './support.js';

const NEVER = Number.MAX_SAFE_INTEGER;

function open(t, { folder = join(tempDir(t), 'cache'), maxBytes = 64 * MB } = {}) {
  const faults = [];
  const stores = new RecoveringStore({ folder, maxBytes }, (fault) => faults.push(fault));
  t.teardown(() => stores.close());
  return {
    folder,
    faults,
    file: join(folder, 'results.sqlite'),
    close: () => stores.close(),
    put(ids, { scope = SCOPE, bytes, expiresAt = NEVER } = {}) {
      const entries = ids.map((id) => ({ scope, key: keyOf(id), value: valueOf(id, bytes), expiresAt }));
      stores.attempt('write', (store) => store.put(entries));
    },
    get(ids, { scope = SCOPE, now = 0 } = {}) {
      const lookup = stores.attempt('read', (store) => store.get(scope, keysOf(ids), now));
      if (!lookup) return [];
      if (lookup.sawDamage) faults.push('checksum');
      stores.attempt('write', (store) => store.markUsed(lookup.ids));
      return foundIds(ids, lookup.values);
    },
    tidy(now = 0) {
      while (stores.attempt('write', (store) => store.tidy(now)));
    },
    clearStep: (name, rest) => stores.attempt('clear', (store) => store.clear(name, rest)),
    clear(name, rest) {
      const step = this.clearStep(name, rest);
      return step.removed + (step.rest ? this.clear(name, step.rest) : 0);
    },
  };
}

function edit(file, sql) {
  const db = new sqlite.Database(file);
  db.exec(`PRAGMA locking_mode = EXCLUSIVE; ${sql}`);
  db.close();
}

/** Calls `hook` before each write to a file, until the returned function is called. */
function onWrite(hook) {
  const { writeSync } = fs;
  fs.writeSync = (...args) => (hook(), writeSync(...args));
  return () => (fs.writeSync = writeSync);
}

t.test('a result is found only in its own scope, and until it expires', async (t) => {
  const cache = open(t);
  cache.put([1], { expiresAt: 1000 });
  cache.put([2], { bytes: 0 });
  t.strictSame(cache.get([0, 1, 2, 1], { now: 999 }), [1, 2, 1]);
  t.strictSame(cache.get([1, 2], { now: 1000 }), [2]);
  for (const part of Object.keys(SCOPE)) {
    t.strictSame(cache.get([1, 2], { scope: { ...SCOPE, [part]: 'other' } }), [], part);
  }
  cache.put([1], { expiresAt: 2000 });
  t.strictSame(cache.get([1], { now: 1999 }), [1], 'storing it again renews it');
  cache.tidy(2000);
  t.equal(cache.clear('f'), 1, 'what has expired is removed');
  t.strictSame(cache.faults, []);
});

t.test("clearing removes all of one function's results, and frees their space", async (t) => {
  const cache = open(t);
  const other = { scope: { ...SCOPE, functionName: 'f2' } };
  cache.put(range(600), { bytes: 2000 });
  cache.put([1, 2], other);
  cache.put(range(600), { scope: { ...SCOPE, version: 'v2', settingsId: 's2' } });
  t.equal(cache.clear('f'), 1200);
  t.strictSame([cache.get(range(600)), cache.get([1, 2], other)], [[], [1, 2]]);
  t.ok(folderBytes(cache.folder) < 100_000);
});

t.test('clearing large results takes several steps, so that other requests get their turn', async (t) => {
  const cache = open(t);
  cache.put(range(10), { bytes: MB });
  t.strictSame(cache.clearStep('f'), { removed: 8, rest: { after: 8, last: 10 } });
});

t.test('the files keep the limit at every write, and the least recently used go first', async (t) => {
  const maxBytes = 4 * MB;
  const cache = open(t, { maxBytes });
  cache.put([0]);
  let most = 0;
  const stop = onWrite(() => (most = Math.max(most, folderBytes(cache.folder))));
  const sizes = [200, maxBytes / 32, 3000, 40_000];
  for (let round = 1; round <= 12; round++) {
    sizes.forEach((bytes, index) =>
      cache.put(range(bytes > 3000 ? 3 : 15, round * 1000 + index * 100), { bytes }),
    );
    cache.get([0]);
  }
  t.strictSame(cache.get([0, 1000, 1100, 12_000, 12_100]), [0, 12_000, 12_100]);
  cache.clear('f');
  stop();
  t.ok(most <= maxBytes && most > 0.85 * maxBytes, `the files took up to ${most} bytes`);
  t.strictSame(cache.faults, []);
});

t.test('a lower limit shrinks the files, and keeps the newest results', async (t) => {
  const large = open(t);
  large.put(range(120), { bytes: 100_000 });
  large.close();
  const small = open(t, { folder: large.folder, maxBytes: 4 * MB });
  small.tidy();
  t.ok(folderBytes(small.folder) <= 4 * MB);
  t.strictSame(small.get([0, 60, 100, 119]), [100, 119]);
});

t.test('format 1 opens whole', async (t) => {
  const folder = join(tempDir(t), 'cache');
  fs.cpSync(fixture('cache/format-1'), folder, { recursive: true });
  const cache = open(t, { folder });
  t.strictSame([cache.get(range(10)), cache.faults], [range(10), []]);
  const modes = [folder, cache.file, `${cache.file}-wal`].map((path) => fs.statSync(path).mode & 0o777);
  t.strictSame(modes, [0o700, 0o600, 0o600], "and is made private to the server's user");
});

t.test('an entry that was altered is missing, never wrong', async (t) => {
  const cache = open(t);
  cache.put(range(6), { expiresAt: 1000 });
  cache.close();
  edit(
    cache.file,
    `UPDATE results SET (checksum, value) = (SELECT checksum, value FROM results WHERE id = 6) WHERE id = 1;
     UPDATE results SET value = zeroblob(200) WHERE id = 2;
     UPDATE results SET value = 7 WHERE id = 3;
     UPDATE entries SET expires_at = 2000 WHERE id = 4;`,
  );
  t.strictSame([cache.get(range(6)), cache.faults], [[4, 5], ['checksum']]);
  cache.put(range(4));
  t.strictSame(cache.get(range(6)), range(6));
});

t.test('a store that cannot be read starts afresh', async (t) => {
  const accidents = {
    truncated: (file) => fs.truncateSync(file, 10_000),
    overwritten: (file) => fs.writeFileSync(file, 'no database '.repeat(1000)),
    'of a later format': (file) => edit(file, 'PRAGMA user_version = 2'),
    'without a table': (file) => edit(file, 'DROP TABLE results'),
    'a folder': (file) => (fs.rmSync(file), fs.mkdirSync(file)),
    // Root may write to any file.
    ...(process.getuid() !== 0 && { 'read-only': (file) => fs.chmodSync(file, 0o400) }),
  };
  for (const [title, damage] of Object.entries(accidents)) {
    const cache = open(t);
    cache.put(range(100));
    cache.close();
    damage(cache.file);
    t.strictSame(cache.get([1]), [], title);
    cache.put([2]);
    t.strictSame([cache.get([1, 2]), cache.faults], [[2], ['damaged']]);
  }
});

t.test('files that are deleted while they are open are made again', async (t) => {
  const cache = open(t);
  cache.put([1]);
  fs.rmSync(`${cache.file}-wal`);
  t.strictSame(cache.get([1]), [1], 'the open log still has its results');
  fs.rmSync(cache.folder, { recursive: true });
  t.strictSame(cache.get([1]), []);
  cache.put([2]);
  cache.close();
  t.strictSame([cache.get([1, 2]), cache.faults], [[2], ['removed', 'removed']]);
});

t.test('a full disk loses nothing that was stored', async (t) => {
  const cache = open(t);
  cache.put([1]);
  const stop = onWrite(() => {
    throw Object.assign(new Error('no space left on device'), { code: 'ENOSPC' });
  });
  cache.put([2]);
  const found = cache.get([1, 2]);
  stop();
  t.strictSame([found, cache.faults], [[1], ['unusable']]);
});

t.test('random damage never gives a wrong value', async (t) => {
  const source = open(t);
  source.put(range(60));
  source.put(range(3, 60), { bytes: 9000 });
  source.close();
  const intact = fs.readFileSync(source.file);
  const stroke = fc.tuple(fc.nat(intact.length - 1), fc.uint8Array({ minLength: 1, maxLength: 40 }));
  const faults = new Set();
  for (const strokes of fc.sample(fc.array(stroke, { minLength: 1, maxLength: 6 }), {
    seed: 1,
    numRuns: 60,
  })) {
    const damaged = Buffer.from(intact);
    for (const [at, bytes] of strokes) Buffer.from(bytes).copy(damaged, at);
    fs.writeFileSync(source.file, damaged);
    const cache = open(t, { folder: source.folder });
    cache.get(range(63));
    cache.put(range(5, 100));
    cache.tidy();
    cache.get(range(105));
    cache.clear('f');
    cache.close();
    cache.faults.forEach((fault) => faults.add(fault));
  }
  t.strictSame([...faults].sort(), ['checksum', 'damaged']);
});
