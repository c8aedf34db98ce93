// A worker's life: loading, answering, cancelling and retiring.
import fc from 'fast-check';
import t from 'tap';
import { Binding } from '../../../server/pool/binding.js';
import { ToWorker } from '../../../server/protocol/index.js';
import { Rig, batchOf, fates, names } from './rig.js';

t.test('it takes batches only once its bundle has loaded', async (t) => {
  const rig = new Rig({ loaded: false });
  t.strictSame(rig.sent[0].json, {
    version: 'v1',
    bundlePath: 'v1.mjs',
    bundleRoot: undefined,
    limits: { maxMessageBytes: 1 << 20, maxRows: 100 },
  });
  t.strictSame([rig.worker.state, rig.worker.hasRoomFor(batchOf('f'))], ['loading', false]);
  rig.clock.advance(40);
  rig.says('loaded', 'load', { json: [{ name: 'f' }] });
  t.strictSame(
    [rig.worker.state, rig.worker.hasRoomFor(batchOf('f')), rig.worker.readyAt],
    ['ready', true, 40],
  );
  rig.clock.advance(1e6);
  t.strictSame([rig.loads, rig.isKilled], [[[{ name: 'f' }]], false]);
});

const failure = { kind: 'function_error', message: 'it threw' };
for (const [how, happen, message] of [
  ['throws', (rig) => rig.says('failed', 'load', { json: failure }), /^it threw$/],
  ['throws from a callback', (rig) => rig.says('uncaught', undefined, { json: failure }), /^it threw$/],
  ['takes too long', (rig) => rig.clock.advance(9000), /did not load within 9s.*--load-timeout/],
  ['exits', (rig) => rig.exits({ code: 3, signal: null }), /^while it was loading, .* exit with code 3/],
]) {
  t.test(`a module that ${how} while it loads is a bad module, once`, async (t) => {
    const rig = new Rig({ loaded: false });
    happen(rig);
    t.strictSame(rig.ended ?? rig.exits(), { survivors: [], loss: { reason: 'load' } });
    t.equal(rig.loads.length, 1);
    t.matchStrict(rig.loads[0], { kind: 'bad_module', message });
  });
}

t.test('a kill from outside during the load is not held against the module', async (t) => {
  const rig = new Rig({ loaded: false });
  t.equal(rig.exits().loss.reason, 'killed');
  t.strictSame(rig.loads, []);
});

t.test('a reply reaches its own batch, whole, and frees its place', async (t) => {
  const rig = new Rig();
  const [a, b] = [rig.runAwaiting(batchOf('a')), rig.runAwaiting(batchOf('b'))];
  rig.says('part', b, { body: 'b1' });
  rig.says('part', a, { body: 'a1' });
  rig.says('reply', b, { body: 'b2', nulledRows: 2 });
  t.strictSame([b.reply, b.nulledRows, fates(a, b)], [['b1', 'b2'], 2, ['pending', 'settled']]);
  rig.says('failed', a, { json: { ...failure, row: 4 } });
  t.strictSame([a.error.kind, a.error.row, names(rig.finished)], ['function_error', 4, ['b', 'a']]);
  t.strictSame([rig.worker.batchCount, rig.worker.state], [0, 'ready']);
});

t.test('it has room up to its limit, and none beside a batch that runs alone', async (t) => {
  const rig = new Rig();
  const alone = Object.assign(batchOf('alone'), { runsAlone: true });
  t.ok(rig.worker.hasRoomFor(alone));
  rig.runAwaiting(alone);
  t.notOk(rig.worker.hasRoomFor(batchOf('f')));
  rig.says('reply', alone);
  const room = [1, 2, 3].map(
    () => (rig.runAwaiting(batchOf('f')), [batchOf('f'), alone].map((one) => rig.worker.hasRoomFor(one))),
  );
  t.strictSame(room, [
    [true, false],
    [true, false],
    [false, false],
  ]);
});

t.test('a binding and each dictionary are sent once, before the batch that needs them', async (t) => {
  const rig = new Rig();
  const binding = new Binding({ name: 'f', dialect: 'arrow' }, 'schema');
  const first = { header: 'first', body: '', previous: undefined };
  const delta = { header: 'delta', body: '', previous: first };
  for (const chain of [first, first, delta])
    rig.run(batchOf('f', {}, { binding, dictionaries: new Map([[0, chain]]) }));
  binding.release();
  const { open, dictionary, batch, close } = ToWorker;
  t.strictSame(
    rig.sent.slice(1).map(({ type, bindingId, header }) => [type, bindingId, header]),
    [
      [open, 1, 'schema'],
      [dictionary, 1, 'first'],
      [batch, 1, undefined],
      [batch, 1, undefined],
      [dictionary, 1, 'delta'],
      [batch, 1, undefined],
      [close, 1, undefined],
    ],
  );
});

t.test('a cancelled batch is signalled, and keeps its place until the process answers', async (t) => {
  const rig = new Rig();
  const batch = rig.runAwaiting(batchOf('f'));
  batch.cancel();
  t.strictSame([rig.aborts, rig.worker.batchCount], [[[rig.idOf(batch), 'cancelled']], 1]);
  rig.says('reply', batch, { body: 'late' });
  t.strictSame([batch.reply, batch.timesSettled, rig.worker.batchCount], [[], 0, 0]);
});

t.test('a worker whose bundle is found damaged takes no batch while it dies', async (t) => {
  const rig = new Rig();
  rig.worker.onDamaged();
  t.strictSame([rig.isKilled, rig.worker.hasRoomFor(batchOf('f'))], [true, false]);
});

t.test('a retiring worker finishes its batches, and its end is no loss', async (t) => {
  const rig = new Rig();
  const batch = rig.run(batchOf('f'));
  rig.worker.retire();
  t.strictSame([rig.worker.state, rig.isKilled, rig.worker.hasRoomFor(batch)], ['retiring', false, false]);
  rig.says('reply', batch);
  t.strictSame([rig.worker.state, rig.isKilled, fates(batch)], ['ending', true, ['settled']]);
  t.strictSame([rig.exits(), rig.logs, rig.clock.timers.size], [{ survivors: [], loss: undefined }, [], 0]);
});

t.test("console output is logged with its batch's trace", async (t) => {
  const rig = new Rig();
  const batch = rig.run(batchOf('f', {}, { trace: { queryId: 'q' } }));
  rig.says('log', batch, { json: { level: 'warn', text: 'hello', function: 'f' } });
  t.strictSame(rig.logs, [
    { level: 40, version: 'v1', function: 'f', source: 'console', queryId: 'q', msg: 'hello' },
  ]);
});

t.test('a frame of an unknown type is refused', async (t) => {
  t.throws(() => new Rig().worker.onFrame({ type: 99, requestId: 0 }), /unknown type 99/);
});

t.test('after any events, each batch has one fate, and none with side effects runs again', async (t) => {
  const steps = {
    run: (rig, _, batches) => batches.push(rig.run(batchOf(`f${batches.length}`))),
    runVolatile: (rig, _, batches) =>
      batches.push(rig.run(batchOf(`f${batches.length}`, { volatility: 'volatile' }))),
    start: (rig, batch) => batch?.input.fn.volatility === 'volatile' && rig.says('started', batch),
    await: (rig, batch) => rig.says('awaiting', batch),
    reply: (rig, batch) => rig.says('reply', batch),
    uncaught: (rig, batch) => rig.says('uncaught', batch, { json: failure }),
    cancel: (_, batch) => batch?.cancel(),
    block: (rig, batch) => rig.watchdogSees(batch),
    unblock: (rig) => rig.watchdogSees(undefined),
    wait: (rig) => rig.clock.advance(400),
  };
  const events = fc.array(fc.tuple(fc.constantFrom(...Object.keys(steps)), fc.nat(5)), {
    maxLength: 30,
    size: 'max',
  });
  const signals = fc.constantFrom('SIGKILL', 'SIGSEGV', null);
  const seen = new Set();
  for (const [script, signal] of fc.sample(fc.tuple(events, signals), { seed: 12, numRuns: 400 })) {
    const rig = new Rig();
    const batches = [];
    for (const [step, index] of script) steps[step](rig, batches[index], batches);
    const again = [...names(rig.handedBack), ...rig.exits({ signal }).survivors];
    for (const batch of batches) {
      const reruns = again.filter((name) => name === batch.input.fn.name).length;
      if (batch.state === 'cancelled')
        seen.add(batch.timesSettled === 0 ? 'cancelled' : 'settled though cancelled');
      else if (reruns + batch.timesSettled !== 1) seen.add(`lost or doubled by ${JSON.stringify(script)}`);
      else if (reruns > 0) seen.add(batch.hasSideEffects ? 'repeated its side effects' : 'runs again');
      else seen.add(fates(batch)[0]);
    }
    if (rig.clock.timers.size > 0) seen.add('left a timer');
  }
  t.strictSame([...seen].sort(), [
    'cancelled',
    'function_error',
    'runs again',
    'settled',
    'timeout',
    'worker_crashed',
  ]);
});
