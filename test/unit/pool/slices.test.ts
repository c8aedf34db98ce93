// A bundle's queue and workers, with processes that the test plays in a seeded order.
import assert from 'node:assert/strict';
import fc from 'fast-check';
import { pino } from 'pino';
import t from 'tap';
import { Batch } from '../../../server/pool/batch.js';
import { Services } from '../../../server/pool/services.js';
import { WorkerGroup } from '../../../server/pool/worker-group.js';
import { Worker } from '../../../server/pool/worker.js';
import { EMPTY_BUFFER, FromWorker, ToWorker, rowNumbersIn } from '../../../server/protocol/index.js';
import { ManualClock, batchOf, limits } from './rig.js';

const upTo = (length) => Array.from({ length }, (_, row) => row);
const log = pino({ enabled: false });

/** Each row's result is its number. A request takes two steps: one to start rows, and one to answer them. */
class Play {
  /** What the processes can do next, each with its worker. */
  steps = [];
  started = [];

  constructor(failingRows, choose, otherLimits) {
    Object.assign(this, { failingRows, choose });
    const clock = (this.clock = new ManualClock());
    const parts = { limits: { ...limits, workers: 3, workerBatches: 2, ...otherLimits }, log, clock };
    Object.assign(parts, { services: new Services(clock, undefined), startProcess: this.#startProcess });
    const deployment = { version: 'v1', bundlePath: '', env: {}, settingsId: '' };
    this.group = new WorkerGroup(deployment, parts, {
      startWorker: (group) => new Worker(deployment, parts, group),
      onWorkerEnded: () => this.group.dispatch(),
    });
  }

  submit(batch) {
    this.clock.advance(1);
    this.group.submit(batch);
  }

  #startProcess = (_deployment, _log, worker) => ({
    kill: () => {},
    send: (frame) => this.steps.push({ worker, take: () => this.#serve(worker, frame) }),
  });

  #serve(worker, { type, requestId, appMetadata, body, header }) {
    const say = (name, fields) =>
      worker.onFrame({
        type: FromWorker[name],
        requestId,
        appMetadata: EMPTY_BUFFER,
        body: EMPTY_BUFFER,
        ...fields,
      });
    if (type === ToWorker.load) return say('loaded', { json: [] });
    if (type === ToWorker.join) return say('reply', { body: Buffer.concat(body) });
    if (type === ToWorker.cancel) return;

    const given = type === ToWorker.slice ? [...rowNumbersIn(appMetadata)] : upTo(header.length);
    const rows = given.slice(0, 1 + this.choose(Math.min(given.length, 12)));
    const isWhole = type === ToWorker.batch && rows.length === given.length;
    const plan =
      type === ToWorker.batch ? { id: 'id', rows: given.length, rowsPerCall: 1, overlaps: false } : undefined;
    this.started.push(...rows);
    say('awaiting');
    if (!isWhole) say('cut', { json: { rows: rows.length, plan } });
    const answer = () => {
      const row = rows.find((one) => this.failingRows.includes(one));
      if (row !== undefined) return say('failed', { json: { kind: 'function_error', message: 'no', row } });
      say(isWhole ? 'reply' : 'part', { body: Buffer.from(rows) });
      if (!isWhole) say('sliced', { json: { bytes: rows.length, nulled: { rows: [] } } });
    };
    this.steps.push({ worker, take: answer, isAnswer: true });
  }

  /** A process reads its requests in order, and may answer them in any. */
  step() {
    const chosen = this.steps[this.choose(this.steps.length)];
    const step = chosen.isAnswer
      ? chosen
      : this.steps.find((one) => one.worker === chosen.worker && !one.isAnswer);
    this.steps.splice(this.steps.indexOf(step), 1);
    step.take();
  }

  killOne() {
    const { worker } = this.steps.find((one) => one.worker.state === 'ready') ?? {};
    this.steps = this.steps.filter((one) => one.worker !== worker);
    worker?.onExit({ code: null, signal: 'SIGKILL', heapExhausted: false, error: undefined });
  }
}

const frameOf = (rows) => ({ type: ToWorker.batch, header: new Uint8Array(rows) });

const scenario = fc.record({
  sizes: fc.array(fc.integer({ min: 1, max: 120 }), { minLength: 1, maxLength: 8 }),
  failingRows: fc.oneof(fc.constant([]), fc.array(fc.nat(120), { maxLength: 4 })),
  killAt: fc.option(fc.nat(60), { freq: 2 }),
  cancelAt: fc.option(fc.nat(60), { freq: 2 }),
  choices: fc.infiniteStream(fc.noBias(fc.nat(1000))),
});

t.test(
  'in any order of events, a batch gets each row once and in order, or its lowest failure',
  async (t) => {
    fc.assert(
      fc.property(scenario, ({ sizes, failingRows, killAt, cancelAt, choices }) => {
        const play = new Play(failingRows, (count) => choices.next().value % count);
        const batches = sizes.map((rows) => batchOf('f', {}, { rows, frame: frameOf(rows) }));
        for (const batch of batches) play.submit(batch);
        for (let step = 0; play.steps.length > 0; step++) {
          play.step();
          if (step === killAt) play.killOne();
          if (step === cancelAt) batches[0].cancel();
          // The pool does this a few times a second.
          if (play.steps.length === 0) play.group.dispatch();
        }

        for (const [index, batch] of batches.entries()) {
          assert.equal(batch.timesSettled, batch.state === 'cancelled' ? 0 : 1);
          if (batch.state === 'cancelled') continue;
          const lowest = upTo(sizes[index]).find((row) => failingRows.includes(row));
          assert.equal(batch.error?.row, lowest);
          if (lowest === undefined) assert.deepEqual([...Buffer.concat(batch.reply)], upTo(sizes[index]));
        }
        assert.equal(play.group.queued, 0);
        assert.ok([...play.group.workers].every((worker) => worker.batchCount === 0));
        if (killAt === null) assert.ok(play.started.length <= sizes.reduce((sum, rows) => sum + rows));
      }),
      { seed: 14, numRuns: 300 },
    );
    t.pass();
  },
);

/** Runs four batches of 200 rows. Gives the rows that had been started in all when the first was answered. */
function startedBeforeFirstAnswer({ isOneStream, maxQueueBytes }) {
  let choice = 0;
  const play = new Play([], (count) => (choice += 7) % count, { maxQueueBytes, workerBatches: 8 });
  let started;
  const listenerOf = () => ({ onReplyFrame: () => {}, onSettled: () => (started ??= play.started.length) });
  const shared = listenerOf();
  const input = { fn: { name: 'f' }, rows: 200, frame: frameOf(200) };
  const batches = upTo(4).map(() => new Batch(input, isOneStream ? shared : listenerOf()));
  for (const batch of batches) play.submit(batch);
  while (play.steps.length > 0) play.step();
  assert.ok(batches.every(({ state }) => state === 'settled'));
  return started;
}

t.test(
  'streams take turns, but the batches of one finish in order, as do those with large results',
  async (t) => {
    t.ok(startedBeforeFirstAnswer({ isOneStream: false, maxQueueBytes: 1e9 }) > 550);
    t.ok(startedBeforeFirstAnswer({ isOneStream: true, maxQueueBytes: 1e9 }) < 400);
    t.ok(startedBeforeFirstAnswer({ isOneStream: false, maxQueueBytes: 200 }) < 400);
  },
);
