// A worker's state machine with a clock, a process and an owner that the test plays.
import { pino } from 'pino';
import { Batch } from '../../../server/pool/batch.js';
import { Services } from '../../../server/pool/services.js';
import { Worker } from '../../../server/pool/worker.js';
import { FromWorker, ToWorker } from '../../../server/protocol/index.js';

export const limits = {
  workers: 1,
  maxWorkers: 1,
  workerBatches: 3,
  workerMemoryBytes: 64 << 20,
  maxQueueBytes: 800,
  timeoutMs: 1000,
  maxTimeoutMs: 5000,
  loadTimeoutMs: 9000,
  idleTimeoutMs: 60_000,
  maxMessageBytes: 1 << 20,
  maxRows: 100,
};

/** A clock that moves only when told to. */
export class ManualClock {
  time = 0;
  timersSet = 0;
  readonly timers = new Set<{ at: number; ring: () => void }>();

  now = () => this.time;

  setTimer = (ring, delayMs) => {
    const timer = { at: this.time + delayMs, ring };
    this.timers.add(timer);
    this.timersSet++;
    return () => void this.timers.delete(timer);
  };

  advance(ms) {
    const end = this.time + ms;
    for (;;) {
      const [next] = [...this.timers].sort((a, b) => a.at - b.at);
      if (!next || next.at > end) break;
      this.timers.delete(next);
      this.time = next.at;
      next.ring();
    }
    this.time = end;
  }
}

/** A batch of the function `name`, which counts how often it is settled. */
export function batchOf(name, declared = {}, input = {}) {
  const batch = new Batch(
    { fn: { name, volatility: 'immutable', ...declared }, frame: { type: ToWorker.batch }, ...input },
    { onReplyFrame: (target, { body }) => target.reply.push(body), onSettled: () => batch.timesSettled++ },
  );
  return Object.assign(batch, { timesSettled: 0 });
}

/** What became of each batch: its state, or the kind of its error. */
export const fates = (...batches) => batches.map((batch) => batch.error?.kind ?? batch.state);
export const names = (batches) => batches.map((batch) => batch.input.fn.name);

export class Rig {
  clock = new ManualClock();
  sent = [];
  logs = [];
  withdrawals = [];
  isKilled = false;
  loads = [];
  finished = [];
  handedBack = [];
  ended;
  worker;
  #requestIds = new Map();

  constructor({ loaded = true } = {}) {
    const handle = {
      pid: 7,
      send: (frame) => this.sent.push(frame),
      withdraw: (upTo) => this.withdrawals.push(upTo),
      kill: () => (this.isKilled = true),
    };
    const log = pino({ base: null, timestamp: false }, { write: (line) => this.logs.push(JSON.parse(line)) });
    this.worker = new Worker(
      { version: 'v1', bundlePath: 'v1.mjs', env: {}, settingsId: '' },
      {
        limits,
        log,
        clock: this.clock,
        services: new Services(this.clock, undefined),
        startProcess: () => handle,
      },
      {
        onLoaded: (outcome) => this.loads.push(outcome),
        onRoom: (batch) => batch && this.finished.push(batch),
        onHandBack: (batches) => this.handedBack.push(...batches),
        onEnded: (_, survivors, loss) => (this.ended = { survivors: names(survivors), loss }),
      },
    );
    this.#requestIds.set('load', this.sent[0].requestId);
    if (loaded) this.says('loaded', 'load', { json: [] });
  }

  run(batch) {
    this.worker.run(batch);
    this.#requestIds.set(batch, this.sent.at(-1).requestId);
    return batch;
  }

  /** Runs a batch whose function returns a promise. */
  runAwaiting(batch) {
    this.says('awaiting', this.run(batch));
    return batch;
  }

  idOf = (batch) => this.#requestIds.get(batch) ?? 0;

  /** The process sends a frame about `batch`. */
  says(type, batch, fields = {}) {
    this.worker.onFrame({ type: FromWorker[type], requestId: this.idOf(batch), nulledRows: 0, ...fields });
  }

  /** The watchdog sees `batch` hold the thread, or without one sees the thread free. */
  watchdogSees(batch, fields = {}) {
    this.worker.onWatchdogReport({
      residentBytes: 0,
      running: this.idOf(batch),
      row: -1,
      stuck: !!batch,
      ...fields,
    });
  }

  exits(exit = {}) {
    this.worker.onExit({ code: null, signal: 'SIGKILL', heapExhausted: false, error: undefined, ...exit });
    return this.ended;
  }

  /** The request id and the reason of each cancel frame so far. */
  get aborts() {
    return this.sent.filter(({ type }) => type === ToWorker.cancel).map((one) => [one.requestId, one.json]);
  }
}
