import t from 'tap';
import { BindingCache } from '../../../server/gateway/exchange/binding-cache.js';

const fn = { info: { name: 'f' }, deployment: { version: 'v', settingsId: 's' } };

/** A cache over a pool that counts how often it is asked. */
function cacheOver(answer = async () => Buffer.alloc(8)) {
  const pool = { asked: 0, bind: () => (pool.asked++, answer()) };
  const cache = new BindingCache(pool);
  return { pool, bind: (schema, of = fn) => cache.bind(of, 'arrow', Buffer.from(schema)) };
}

t.test('streams with one schema share one question, until the settings change', async (t) => {
  const { pool, bind } = cacheOver();
  const [first, second] = await Promise.all([bind('a'), bind('a')]);
  t.equal(first, second);
  t.equal(pool.asked, 1);
  await bind('b');
  await bind('a', { ...fn, deployment: { version: 'v', settingsId: 'other' } });
  t.equal(pool.asked, 3);
});

t.test('a refusal is not remembered', async (t) => {
  const { pool, bind } = cacheOver(() => Promise.reject(new Error('the worker was lost')));
  await t.rejects(bind('a'));
  await t.rejects(bind('a'));
  t.equal(pool.asked, 2);
});

t.test('the least recently used goes first when the cache is full', async (t) => {
  const { bind } = cacheOver();
  const [used, unused] = [await bind('used'), await bind('unused')];
  for (let other = 0; other < 3000; other++) await Promise.all([bind(String(other)), bind('used')]);
  t.equal(await bind('used'), used);
  t.not(await bind('unused'), unused);
});
