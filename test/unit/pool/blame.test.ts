// Which batches fail when a worker is lost, and which run again.
import t from 'tap';
import { Rig, batchOf, fates, limits } from './rig.js';

const SEGV = { signal: 'SIGSEGV' };

/** A worker in which the batches `a` and `b` both await. */
function overlapping(declaredB = {}) {
  const rig = new Rig();
  const [a, b] = [rig.runAwaiting(batchOf('a')), rig.runAwaiting(batchOf('b', declaredB))];
  if (declaredB.volatility === 'volatile') rig.says('started', b);
  return { rig, a, b };
}

for (const [exit, reason, kind, message] of [
  [{ code: 3, signal: null }, 'exit', 'worker_crashed', /^f made its worker exit with code 3/],
  [{ signal: 'SIGABRT' }, 'crash', 'worker_crashed', /^f lost its worker, which aborted \(SIGABRT\)/],
  [SEGV, 'crash', 'worker_crashed', /which crashed \(SIGSEGV\)/],
  [{ error: new Error('a garbled pipe') }, 'crash', 'worker_crashed', /^f lost its worker: a garbled pipe$/],
  [{ signal: 'SIGABRT', heapExhausted: true }, 'memory', 'out_of_memory', /passed 64MB.*--worker-memory/],
  [{ code: 1, signal: null, heapExhausted: true }, 'exit', 'worker_crashed', /exit with code 1/],
]) {
  t.test(`the only batch that had begun is to blame for ${message}`, async (t) => {
    const rig = new Rig();
    const [begun, waiting] = [rig.run(batchOf('f')), rig.run(batchOf('waiting'))];
    t.strictSame(rig.exits(exit), { survivors: ['waiting'], loss: { reason, functionName: 'f' } });
    t.matchStrict(begun.error, { kind, message });
    t.strictSame([waiting.runsAlone, waiting.workersLost], [false, 0]);
    t.matchStrict(rig.logs, [{ function: 'f', reason, workerPid: 7, msg: message }]);
  });
}

for (const [witness, happen, kind] of [
  [
    'the worker, as it exits',
    (rig, b) => (rig.says('ending', b, { json: 'exit' }), rig.exits({ code: 1, signal: null })),
    'worker_crashed',
  ],
  [
    'the worker, over its memory',
    (rig, b) => (rig.says('ending', b, { json: 'memory' }), rig.exits()),
    'out_of_memory',
  ],
  ['the watchdog, for a held thread', (rig, b) => (rig.watchdogSees(b), rig.exits(SEGV)), 'worker_crashed'],
  [
    'the watchdog, for memory',
    (rig, b) => (
      rig.watchdogSees(b, { stuck: false, residentBytes: limits.workerMemoryBytes + 1 }),
      rig.exits()
    ),
    'out_of_memory',
  ],
]) {
  t.test(`a culprit named by ${witness} fails alone`, async (t) => {
    const { rig, a, b } = overlapping();
    happen(rig, b);
    t.strictSame([fates(a, b), rig.ended.survivors, a.runsAlone], [['pending', kind], ['a'], false]);
  });
}

t.test('with several suspects, each runs again alone, and the guilty one then fails', async (t) => {
  const { rig, a, b } = overlapping();
  t.strictSame([rig.exits(SEGV).survivors, a.runsAlone, b.runsAlone], [['a', 'b'], true, true]);
  const next = new Rig();
  next.runAwaiting(b);
  next.exits(SEGV);
  t.strictSame(fates(a, b), ['pending', 'worker_crashed']);
});

t.test('a batch that runs again starts with none of its old reply', async (t) => {
  const { rig, a } = overlapping();
  rig.says('part', a, { body: 'half' });
  rig.exits();
  t.strictSame([a.reply, a.beganAt], [[], undefined]);
});

t.test('a volatile function that was called never runs again', async (t) => {
  for (const [happen, message] of [
    [(rig) => rig.exits(SEGV), /^b lost its worker, which crashed/],
    [(rig) => rig.exits(), /^b lost its worker, which was killed by SIGKILL/],
    [
      (rig, a) => (rig.watchdogSees(a), rig.clock.advance(1000), rig.exits()),
      /^b is volatile, .* another call in its worker timed out/,
    ],
  ]) {
    const { rig, a, b } = overlapping({ volatility: 'volatile' });
    happen(rig, a);
    t.matchStrict(b.error, { kind: 'worker_crashed', message });
  }
});

t.test('a kill from outside blames nobody, but a batch is given up after the third', async (t) => {
  const [running, waiting] = [batchOf('running'), batchOf('waiting')];
  const survivors = [1, 2, 3].map(() => {
    const rig = new Rig();
    rig.run(running);
    rig.run(waiting);
    return rig.exits().survivors;
  });
  t.strictSame(survivors, [['running', 'waiting'], ['running', 'waiting'], ['waiting']]);
  t.matchStrict(running.error, { kind: 'worker_crashed', message: /killed by SIGKILL/ });
});

t.test('a cancelled batch can be the culprit, and nobody else pays for it', async (t) => {
  const rig = new Rig();
  const [spin, other] = [rig.run(batchOf('spin')), rig.run(batchOf('other'))];
  spin.cancel();
  rig.clock.advance(1000);
  t.strictSame(rig.exits(), { survivors: ['other'], loss: { reason: 'timeout', functionName: 'spin' } });
  t.strictSame(fates(spin, other), ['cancelled', 'pending']);
});

t.test('an uncaught exception fails its batch, and the worker goes once the others are done', async (t) => {
  const { rig, a, b } = overlapping();
  const json = { kind: 'function_error', message: 'too late', function: 'a' };
  rig.says('uncaught', a, { json });
  rig.says('uncaught', undefined, { json });
  t.strictSame(
    [fates(a, b), rig.worker.state, rig.logs.length],
    [['function_error', 'pending'], 'retiring', 1],
  );
  rig.says('reply', b);
  t.strictSame(
    [fates(b), rig.finished],
    [['settled'], []],
    "a lost worker's answers do not end the back-off",
  );
  t.strictSame(rig.exits(), { survivors: [], loss: { reason: 'late_throw', functionName: 'a' } });
});
