// A rate limit and the cache hold over real workers, and waiting for them is not held against a call.
import t from 'tap';
import { Stream, call } from '../support/exchange.js';
import { eventually } from '../support/server.js';
import { column, plusOne, startSlowServer, upTo } from './support.js';

const { client, takeCalls, statsOf } = await startSlowServer(t, ['--worker-batches', '2']);

await t.test('three batches on two workers keep to one limit, retries included', async (t) => {
  const batches = upTo(3).map((batch) => upTo(40).map((row) => 40 * batch + row));
  const results = await Promise.all(batches.map((values) => call(client, 'limited', column(values))));
  t.strictSame(results, batches.map(plusOne));
  const calls = takeCalls().sort((a, b) => a.at - b.at);
  t.equal(calls.length, 125);
  t.strictSame(
    calls.filter(({ at }, index) => index >= 20 && at - calls[index - 20].at < 400),
    [],
    'no 21 calls lie within 400 ms',
  );
  const [first, second] = calls.filter(({ n }) => n === 25);
  t.ok(second.at - first.at >= 699, 'a retry waits for retryAfterMs, which is longer than the time-out');
  const { retries, limitedSeconds } = await statsOf('limited');
  t.equal(retries, 5);
  t.ok(limitedSeconds > 0);
});

await t.test("batches that wait for a limit leave room for the bundle's other functions", async (t) => {
  t.strictSame(await call(client, 'hourly', column([1])), [1]);
  const waiting = upTo(6).map((n) => new Stream(client, 'hourly').send(column([n])));
  await eventually(async () => (await statsOf('hourly')).calls === 7);
  t.strictSame(await call(client, 'quick', column([1])), [2]);
  for (const stream of waiting) stream.call.cancel();
  t.equal((await statsOf('hourly')).rows, 1);
});

await t.test('a large batch is looked up in the cache a slice at a time', async (t) => {
  const values = upTo(17_000);
  for (const expected of [17_000, 0]) {
    t.strictSame(await call(client, 'cached', column(values)), plusOne(values));
    t.equal(
      takeCalls().reduce((sum, { rows }) => sum + rows, 0),
      expected,
    );
  }
  t.equal((await statsOf('cached')).cacheHits, 17_000);
});
