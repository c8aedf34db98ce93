import assert from 'node:assert/strict';
import fc from 'fast-check';
import t from 'tap';
import { RateLimiter } from '../../../server/protocol/index.js';
import { ManualClock } from '../pool/rig.js';

/** Asks for `count` permits at once. Each is spent after its delay. Gives the times at which they were. */
function spendAll(limit, count, delayOf = () => 0) {
  const clock = new ManualClock();
  let waitedMs = 0;
  const limiter = new RateLimiter(clock, { onWaited: (ms) => (waitedMs += ms) });
  const times = [];
  for (let index = 0; index < count; index++) {
    limiter.ask(limit, (permit) =>
      clock.setTimer(() => (times.push(clock.now()), permit.spend()), delayOf(index)),
    );
  }
  clock.advance(1e9);
  return { times, waitedMs, isIdle: limiter.isIdle };
}

t.test('no window holds more calls than the limit, however late each is made', async (t) => {
  const limits = fc.record({
    calls: fc.integer({ min: 1, max: 12 }),
    perMs: fc.integer({ min: 1, max: 3000 }),
  });
  fc.assert(
    fc.property(limits, fc.array(fc.nat(4000), { minLength: 40, maxLength: 40 }), (limit, delays) => {
      const { times, isIdle } = spendAll(limit, delays.length, (index) => delays[index]);
      assert.equal(times.length, delays.length);
      assert.ok(isIdle);
      times.slice(limit.calls).forEach((time, index) => assert.ok(time >= times[index] + limit.perMs - 1e-6));
    }),
    { seed: 14, numRuns: 100 },
  );
  t.pass();
});

t.test('the whole limit is used, spread over the window, and the wait is counted', async (t) => {
  const { times, waitedMs } = spendAll({ calls: 100, perMs: 1000 }, 1000);
  t.ok(times[999] <= 10_000);
  t.ok(times[50] >= 400, 'not in one burst');
  t.equal(Math.round(waitedMs), Math.round(times[999]));
});

t.test("a long window's calls are spread over a second at most", async (t) => {
  const { times } = spendAll({ calls: 100, perMs: 86_400_000 }, 101);
  t.ok(times[99] < 1000);
  t.equal(times[100], 86_400_000);
});

t.test('a permit that is given back, or no longer wanted, goes to the next in line', async (t) => {
  const clock = new ManualClock();
  const limiter = new RateLimiter(clock);
  const granted = new Map();
  const ask = (name) => limiter.ask({ calls: 1, perMs: 60_000 }, (permit) => granted.set(name, permit));
  const [, withdraw] = [ask('a'), ask('b'), ask('c')];
  clock.advance(1e6);
  t.strictSame([...granted.keys()], ['a'], 'a permit that is held keeps its place');
  withdraw();
  granted.get('a').giveBack();
  t.strictSame([...granted.keys()], ['a', 'c']);
});

t.test("a new version's shorter window holds at once, beside the old version's", async (t) => {
  const clock = new ManualClock();
  const limiter = new RateLimiter(clock);
  const made = { daily: 0, quick: 0 };
  const ask = (name, limit) => limiter.ask(limit, (permit) => (made[name]++, permit.spend()));
  for (let call = 0; call < 2; call++) ask('daily', { calls: 1, perMs: 86_400_000 });
  for (let call = 0; call < 30; call++) ask('quick', { calls: 10, perMs: 1000 });
  clock.advance(5000);
  t.strictSame(made, { daily: 1, quick: 30 });
});

t.test('a server that has just started sits out a short window', async (t) => {
  const clock = new ManualClock();
  const times = [];
  new RateLimiter(clock, { startedAt: 0 }).ask({ calls: 5, perMs: 60_000 }, () => times.push(clock.now()));
  clock.advance(5000);
  t.strictSame(times, [1000]);
});
