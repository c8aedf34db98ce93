// When a batch times out, and what that costs its worker. The server's time-out here is 1 s.
import t from 'tap';
import { Rig, batchOf, fates, names } from './rig.js';

const timeoutOf = (functionName) => ({ reason: 'timeout', functionName });

for (const [declared, expected] of [
  [undefined, 1000],
  [300, 300],
  [2000, 2000],
  [60_000, 5000],
]) {
  t.test(`a function that declares ${declared} ms holds the thread for ${expected} ms at most`, async (t) => {
    const rig = new Rig();
    const batch = rig.run(batchOf('spin', { timeoutMs: declared }));
    rig.clock.advance(expected - 1);
    t.equal(rig.isKilled, false);
    rig.clock.advance(1);
    t.equal(rig.isKilled, true);
    t.strictSame(rig.exits(), { survivors: [], loss: timeoutOf('spin') });
    t.matchStrict(batch.error, { kind: 'timeout', message: /^spin timed out: .* within \d+m?s\./ });
  });
}

t.test("a batch's time runs only once the process begins on it", async (t) => {
  const rig = new Rig();
  const [first, second] = [rig.run(batchOf('first')), rig.run(batchOf('second'))];
  rig.clock.advance(900);
  t.equal(second.beganAt, undefined);
  rig.says('reply', first);
  rig.clock.advance(999);
  t.strictSame([second.beganAt, rig.isKilled], [900, false]);
  rig.clock.advance(1);
  t.strictSame(rig.exits().loss, timeoutOf('second'));
});

t.test('a short time-out is met while a long one runs', async (t) => {
  const rig = new Rig();
  const long = rig.runAwaiting(batchOf('long', { timeoutMs: 5000 }));
  const short = rig.runAwaiting(batchOf('short', { timeoutMs: 100 }));
  rig.clock.advance(100);
  t.strictSame(fates(long, short), ['pending', 'timeout']);
  rig.says('reply', short);
  rig.clock.advance(4900);
  t.strictSame(fates(long), ['timeout']);
});

t.test('quick batches do not set a timer each', async (t) => {
  const rig = new Rig();
  for (let round = 0; round < 500; round++) {
    const batch = rig.run(batchOf('f'));
    rig.clock.advance(1);
    rig.says('reply', batch);
  }
  t.equal(rig.clock.timersSet, 2, 'one for the load, and one for the first batch');
});

t.test('a timer that rings early times nothing out, and is set again', async (t) => {
  for (const loaded of [false, true]) {
    const rig = new Rig({ loaded });
    if (loaded) rig.run(batchOf('f'));
    const [timer] = rig.clock.timers;
    rig.clock.advance(--timer.at);
    t.equal(rig.isKilled, false);
    rig.clock.advance(1);
    t.equal(rig.isKilled, true);
  }
});

t.test('the batches behind one that spins survive it, volatile ones too', async (t) => {
  const rig = new Rig();
  const batches = [batchOf('spin'), batchOf('a'), batchOf('b', { volatility: 'volatile' })].map((one) =>
    rig.run(one),
  );
  rig.clock.advance(1000);
  t.strictSame(rig.exits().survivors, ['a', 'b']);
  t.strictSame(fates(...batches), ['timeout', 'pending', 'pending']);
});

t.test('an async function that heeds its signal keeps its worker', async (t) => {
  const rig = new Rig();
  const batch = rig.runAwaiting(batchOf('slow'));
  rig.clock.advance(1000);
  t.strictSame([fates(batch), rig.aborts], [['timeout'], [[rig.idOf(batch), 'timeout']]]);
  rig.clock.advance(249);
  rig.says('failed', batch, { json: { kind: 'function_error', message: 'aborted' } });
  rig.clock.advance(1e6);
  t.strictSame([fates(batch), batch.timesSettled, rig.worker.state], [['timeout'], 1, 'ready']);
});

t.test('one that ignores it costs the worker, once the other batches are done', async (t) => {
  const rig = new Rig();
  rig.runAwaiting(batchOf('hang'));
  const other = rig.runAwaiting(batchOf('other', { timeoutMs: 5000 }));
  rig.clock.advance(1250);
  t.strictSame([rig.worker.state, rig.isKilled], ['retiring', false]);
  rig.says('reply', other);
  t.strictSame([fates(other), rig.isKilled], [['settled'], true]);
  t.strictSame(rig.exits(), { survivors: [], loss: timeoutOf('hang') });
});

t.test('an async function that goes on to spin is killed, not signalled', async (t) => {
  const rig = new Rig();
  rig.watchdogSees(rig.runAwaiting(batchOf('spin_later')));
  rig.clock.advance(1000);
  t.strictSame([rig.aborts, rig.exits().loss], [[], timeoutOf('spin_later')]);
});

t.test('a batch is not blamed for the time that another held the thread', async (t) => {
  const rig = new Rig();
  const patient = rig.runAwaiting(batchOf('patient'));
  rig.clock.advance(500);
  const spin = rig.run(batchOf('spin'));
  rig.watchdogSees(spin);
  rig.clock.advance(1000);
  t.strictSame(rig.exits(), { survivors: ['patient'], loss: timeoutOf('spin') });
  t.strictSame(fates(patient, spin), ['pending', 'timeout']);
});

t.test('an awaiting batch outlasts two batches that hold the thread, but no more', async (t) => {
  const rig = new Rig();
  const patient = rig.runAwaiting(batchOf('patient'));
  const block = (ms) => {
    const long = rig.run(batchOf('long', { timeoutMs: 5000 }));
    rig.watchdogSees(long);
    rig.clock.advance(ms);
    rig.says('reply', long);
    rig.watchdogSees(undefined);
  };
  block(4500);
  block(4000);
  t.strictSame(fates(patient), ['pending']);
  block(500);
  t.strictSame([fates(patient), patient.timesSettled], [['timeout'], 1]);
});

t.test('a batch that cannot even begin waits for as long as the blocker may run', async (t) => {
  const rig = new Rig();
  const blocker = rig.runAwaiting(batchOf('blocker', { timeoutMs: 5000 }));
  rig.run(batchOf('waiting', { volatility: 'volatile' }));
  rig.watchdogSees(blocker);
  rig.clock.advance(4999);
  t.equal(rig.isKilled, false);
  rig.clock.advance(1);
  t.strictSame(rig.exits(), { survivors: ['waiting'], loss: timeoutOf('blocker') });
});

t.test('code that an answered batch left spinning is blamed on no other', async (t) => {
  const rig = new Rig();
  const answered = rig.run(batchOf('answered'));
  rig.says('reply', answered);
  const bystander = rig.runAwaiting(batchOf('bystander'));
  rig.watchdogSees(answered);
  rig.clock.advance(1000);
  t.strictSame([rig.isKilled, rig.exits().survivors, bystander.workersLost], [true, ['bystander'], 1]);
});

t.test('a held thread hands back the waiting batches, once the watchdog has withdrawn them', async (t) => {
  const rig = new Rig();
  const [blocker, begun, waiting, volatile] = [
    batchOf('blocker'),
    batchOf('begun'),
    batchOf('waiting'),
    batchOf('volatile', { volatility: 'volatile' }),
  ].map((one) => rig.run(one));
  rig.watchdogSees(blocker);
  rig.watchdogSees(blocker, { residentBytes: 1 << 20 });
  t.strictSame([rig.withdrawals, rig.handedBack], [[rig.idOf(volatile)], []]);
  rig.watchdogSees(blocker, { withdrawn: { after: rig.idOf(begun), upTo: rig.idOf(volatile) } });
  t.strictSame(names(rig.handedBack), ['waiting', 'volatile']);
  for (const batch of [blocker, begun]) rig.says('reply', batch);
  t.strictSame(fates(blocker, begun, waiting, volatile), ['settled', 'settled', 'pending', 'pending']);
  t.strictSame([rig.worker.batchCount, rig.worker.backlog], [0, []]);
});

t.test('a held thread leaves no room, until the watchdog or an answer shows it free', async (t) => {
  for (const free of [(rig) => rig.watchdogSees(undefined), (rig, batch) => rig.says('awaiting', batch)]) {
    const rig = new Rig();
    const blocker = rig.run(batchOf('blocker'));
    rig.watchdogSees(blocker);
    t.notOk(rig.worker.hasRoomFor(batchOf('f')));
    free(rig, blocker);
    t.ok(rig.worker.hasRoomFor(batchOf('f')));
  }
});

t.test(
  'each row that the watchdog sees begin gets the whole time-out, and a stuck one is named',
  async (t) => {
    const rig = new Rig();
    const batch = rig.run(batchOf('rows'));
    for (const row of [1, 2, 3]) {
      rig.clock.advance(900);
      rig.watchdogSees(batch, { row });
    }
    rig.clock.advance(999);
    rig.watchdogSees(batch, { row: 3, residentBytes: 1 << 20 });
    t.equal(rig.isKilled, false);
    rig.clock.advance(1);
    rig.exits();
    t.matchStrict(batch.error, { kind: 'timeout', row: 3, message: /^rows timed out at row 3: / });
  },
);

t.test("an async batch's time-out is that of its oldest running call", async (t) => {
  const rig = new Rig();
  const batch = rig.runAwaiting(batchOf('calls'));
  for (const row of [5, 6, 7]) {
    rig.clock.advance(600);
    rig.says('progress', batch, { json: { row, ageMs: 300, others: 7 } });
  }
  rig.clock.advance(699);
  t.strictSame(fates(batch), ['pending']);
  rig.clock.advance(1);
  t.matchStrict(batch.error, { kind: 'timeout', row: 7, message: /the 8 calls that ran at once/ });
});

t.test("a call is not blamed for the time that its batch's other calls hold the thread", async (t) => {
  const holding = (others, ms) => {
    const rig = new Rig();
    const batch = rig.runAwaiting(batchOf('calls'));
    rig.says('progress', batch, { json: { row: 0, ageMs: 0, others } });
    let holds = 0;
    for (; batch.isPending && !rig.isKilled; holds++) {
      rig.clock.advance(50);
      rig.watchdogSees(batch);
      rig.clock.advance(ms - 50);
      rig.watchdogSees(undefined);
    }
    return holds;
  };
  t.equal(holding(0, 600), 2, 'alone');
  t.equal(holding(3, 600), 14, 'beside three, which may each hold it four times');
  t.equal(holding(3, 1000), 1, 'and none may hold it for a whole time-out');
});

t.test('a batch whose calls all wait has no time-out while its worker says so', async (t) => {
  const rig = new Rig();
  const batch = rig.runAwaiting(batchOf('limited'));
  for (let beat = 0; beat < 100; beat++) {
    rig.says('progress', batch, { json: null });
    rig.clock.advance(1000);
  }
  t.strictSame(fates(batch), ['pending']);
  rig.clock.advance(10_000);
  t.strictSame(fates(batch), ['timeout'], 'but does not wait for ever on a worker that has fallen silent');
});
