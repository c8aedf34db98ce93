// The cache with its thread, which only the built files can start.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import t from 'tap';
import { eventually, fixture, tempDir } from '../support/server.js';
import { MB, SCOPE, foundIds, keyOf, keysOf, range, valueOf } from './support.js';

const { DiskCache } = await import('../../dist/cache/index.js');

function open(t, { dataDir = tempDir(t), maxBytes = 1024 * MB } = {}) {
  const warnings = [];
  const cache = new DiskCache(dataDir, maxBytes, { warn: (_, message) => warnings.push(message) });
  t.teardown(() => cache.close());
  return Object.assign(cache, {
    dataDir,
    warnings,
    store: (ids, bytes) => ids.forEach((id) => cache.put(SCOPE, keyOf(id), [valueOf(id, bytes)], Infinity)),
    find: async (ids) => foundIds(ids, await cache.get(SCOPE, keysOf(ids))),
  });
}

t.test('a get sees earlier puts, whose memory may be reused at once, and closing keeps them', async (t) => {
  const cache = open(t);
  const [keys, values] = [keysOf([1, 2]), [valueOf(1), valueOf(2, 16 * MB)]];
  cache.put(SCOPE, keys, values, 60_000);
  for (const memory of [keys, ...values]) memory.fill(0);
  t.strictSame(await cache.find([0, 1, 2]), [1, 2]);
  cache.store(range(1024, 10));
  await cache.close();
  t.strictSame(await cache.find([1]), [], 'a closed cache has nothing');
  t.strictSame(await open(t, cache).find(range(1024, 10)), range(1024, 10));
  t.strictSame(cache.warnings, []);
});

t.test('a cache that is unused or off makes no file', async (t) => {
  const unused = open(t);
  t.equal(await unused.clear('f'), 0);
  const off = open(t, { dataDir: unused.dataDir, maxBytes: 0 });
  off.store([1]);
  t.strictSame(await off.find([1]), []);
  await Promise.all([unused.close(), off.close()]);
  t.strictSame(readdirSync(unused.dataDir), []);
});

t.test('a cache that is off can be cleared', async (t) => {
  const cache = open(t);
  cache.store(range(600));
  await cache.close();
  t.equal(await open(t, { dataDir: cache.dataDir, maxBytes: 0 }).clear('f'), 600);
});

t.test('what is too large, or would fill the memory, is dropped with one warning', async (t) => {
  const cache = open(t);
  cache.store([1, 2], 16 * MB + 1);
  cache.store(range(10, 10), 15 * MB);
  t.strictSame(await cache.find([1, 2, 17, 18, 19]), [17]);
  cache.store([19], 15 * MB);
  t.strictSame(await cache.find([19]), [19]);
  t.matchStrict(cache.warnings, [/too large/, /faster than the cache can write/]);
  t.equal(cache.warnings.length, 2);
});

t.test('a folder that cannot be used gives one warning, and is tried again', async (t) => {
  const cache = open(t);
  writeFileSync(join(cache.dataDir, 'cache'), 'in the way');
  cache.store([1]);
  t.strictSame(await cache.find([1]), []);
  await t.rejects(cache.clear('f'), { kind: 'storage' });
  rmSync(join(cache.dataDir, 'cache'));
  await eventually(async () => (cache.store([1]), (await cache.find([1])).length === 1));
  t.matchStrict(cache.warnings.join(), /^the cache cannot use its files[^,]*,[^,]*$/);
});

t.test('a thread that gives no answer in time is replaced', async (t) => {
  const cache = open(t);
  // No thread starts within a millisecond.
  const { setTimeout } = globalThis;
  globalThis.setTimeout = (ring) => setTimeout(ring, 1);
  const found = cache.find([1]);
  globalThis.setTimeout = setTimeout;
  t.strictSame(await found, []);
  t.matchStrict(cache.warnings, [/cannot use its files/]);
  await eventually(async () => (cache.store([1]), (await cache.find([1])).length === 1));
});

t.test('what was written outlives a process that is killed as it writes', async (t) => {
  const dataDir = tempDir(t);
  for (const first of [0, 1_000_000]) {
    const args = [fixture('cache/write-for-ever.js'), dataDir, String(first)];
    const child = spawn(process.execPath, args, { stdio: ['ignore', 'pipe', 'inherit'] });
    let written = 0;
    createInterface(child.stdout).on('line', (line) => (written = Number(line)));
    await eventually(() => written >= 1500);
    child.kill('SIGKILL');
    await once(child, 'close');
    t.ok(readdirSync(join(dataDir, 'cache')).includes('results.sqlite.lock'), 'its lock is left behind');
    const cache = open(t, { dataDir });
    t.equal((await cache.find(range(written, first))).length, written);
    t.strictSame(cache.warnings, []);
    await cache.close();
  }
});
