// All workers of all bundles: the overall cap, who gets a place under it, and who has been idle too long.
import type { Logger } from 'pino';
import { ToWorker, systemClock, type ResultCache } from '../protocol/index.js';
import type { Deployment, Frame, FunctionInfo, FunctionRef, WorkerStatus } from '../protocol/index.js';
import { Batch, type BatchInput } from './batch.js';
import type { Binding } from './binding.js';
import type { PoolLimits } from './limits.js';
import { Services } from './services.js';
import { TrialWorkers } from './trial-workers.js';
import { WorkerGroup, type GroupHost } from './worker-group.js';
import { WorkerProcess } from './worker-process.js';
import { Worker, type WorkerLoss, type WorkerParts } from './worker.js';

const SWEEP_MS = 250;
const REPLACED_IDLE_MS = 2000;
const SPARE_IDLE_MS = 60_000;
/** When more bundles are busy than there may be workers, each keeps its place at least this long. */
const TURN_MS = 1000;

/** A worker that could give its place to a bundle that has none. */
interface Candidate {
  readonly worker: Worker;
  /** Neither it nor its bundle has work. */
  readonly isIdle: boolean;
  /** Its bundle has an older worker. */
  readonly isSpare: boolean;
}

/** Idle workers go first, then spare ones, then those that have gone longest without finishing a batch. */
function cheapestFirst(a: Candidate, b: Candidate): number {
  if (a.isIdle !== b.isIdle) return a.isIdle ? -1 : 1;
  if (a.isSpare !== b.isSpare) return a.isSpare ? -1 : 1;
  return a.worker.idleSince - b.worker.idleSince;
}

/** Runs batches on workers, which it starts when they are needed and ends when they are not. */
export class Pool {
  /** Hears of each worker that was lost. */
  onLoss: (loss: WorkerLoss) => void = () => undefined;
  readonly services: Services;
  /** In the order in which they last got a worker. */
  readonly #groups = new Map<string, WorkerGroup>();
  readonly #parts: WorkerParts;
  readonly #trials: TrialWorkers;
  readonly #sweeper = setInterval(() => this.#sweep(), SWEEP_MS).unref();
  #active = new Set<string>();
  #closed = false;

  constructor(
    readonly limits: PoolLimits,
    log: Logger,
    readonly cache: ResultCache,
  ) {
    this.services = new Services(systemClock, cache);
    this.#parts = {
      limits,
      log,
      clock: systemClock,
      services: this.services,
      startProcess: (deployment, workerLog, listener) =>
        new WorkerProcess(deployment, limits, workerLog, listener),
    };
    this.#trials = new TrialWorkers(this.#parts);
  }

  /** Queues a batch for the deployment's workers. It may settle before this returns. */
  submit(deployment: Deployment, batch: Batch): void {
    const group = this.#group(deployment);
    group.configure(deployment);
    group.submit(batch);
  }

  /** Loads a bundle in a worker of its own, which stays warm if the deployment then becomes active. */
  inspect(deployment: Deployment): Promise<FunctionInfo[]> {
    return this.#trials.run(deployment);
  }

  /** A function's description in a dialect's types. */
  describe(deployment: Deployment, fn: FunctionRef): Promise<FunctionInfo> {
    const frame = { type: ToWorker.describe, json: fn };
    return this.#ask(deployment, { fn, frame }, ({ json }) => json as FunctionInfo);
  }

  /** Checks an input schema against the function, and gives the reply's schema. */
  bind(deployment: Deployment, binding: Binding): Promise<Buffer> {
    const input = { fn: binding.fn, frame: { type: ToWorker.bind }, binding };
    return this.#ask(deployment, input, ({ header }) => Buffer.from(header));
  }

  /** The deployments that new calls get. The workers of any other go soon after their last batch. */
  setActive(deployments: readonly Deployment[]): void {
    this.#active = new Set(deployments.map(({ version }) => version));
    for (const deployment of deployments) {
      this.#groups.get(deployment.version)?.configure(deployment);
      const warm = this.#trials.take(deployment);
      if (!warm) continue;
      const group = this.#group(deployment);
      if (group.serving.length === 0 && this.#workers().length < this.limits.maxWorkers) group.adopt(warm);
      else warm.stop();
    }
  }

  /** Every worker, and the number of batches that wait for one. */
  status(): { workers: WorkerStatus[]; queued: number } {
    const workers = this.#workers().map(({ pid, deployment, state, batchCount, memoryBytes }) => ({
      pid,
      version: deployment.version,
      state,
      batches: batchCount,
      memoryBytes,
    }));
    return { workers, queued: [...this.#groups.values()].reduce((sum, group) => sum + group.queued, 0) };
  }

  /** Kills every worker, and starts no more. */
  close(): void {
    this.#closed = true;
    clearInterval(this.#sweeper);
    this.#trials.close();
    for (const worker of this.#workers()) worker.stop();
  }

  #ask<Answer>(deployment: Deployment, input: BatchInput, read: (frame: Frame) => Answer): Promise<Answer> {
    return new Promise((resolve, reject) => {
      const batch = new Batch(input, {
        onReplyFrame: (_, frame) => resolve(read(frame)),
        onSettled: ({ error }) => error && reject(error),
      });
      this.submit(deployment, batch);
    });
  }

  #group(deployment: Deployment): WorkerGroup {
    let group = this.#groups.get(deployment.version);
    if (!group)
      this.#groups.set(deployment.version, (group = new WorkerGroup(deployment, this.#parts, this.#host)));
    return group;
  }

  #workers(): Worker[] {
    return [...this.#groups.values()].flatMap((group) => [...group.workers]);
  }

  readonly #host: GroupHost = {
    startWorker: (group) => {
      if (this.#closed) return undefined;
      const free = this.limits.maxWorkers - this.#workers().length;
      if (free <= (group.isStarved ? 0 : this.#reservedPlaces())) {
        if (group.isStarved) this.#makeRoom();
        return undefined;
      }
      this.#groups.delete(group.deployment.version);
      this.#groups.set(group.deployment.version, group);
      return new Worker(group.deployment, this.#parts, group);
    },
    onWorkerEnded: (loss) => {
      if (loss) this.onLoss(loss);
      this.#dispatchAll();
    },
  };

  /** Places kept for bundles that have no worker, so that their first call need not wait for a slow batch. */
  #reservedPlaces(): number {
    const cold = [...this.#active].filter((version) => !this.#groups.get(version)?.serving.length).length;
    return Math.min(cold, Math.ceil(this.limits.maxWorkers / 4));
  }

  /** Retires one worker for each starved bundle, unless a place is about to come free anyway. */
  #makeRoom(): void {
    const workers = this.#workers();
    const starved = [...this.#groups.values()].filter((group) => group.isStarved).length;
    const ending = workers.filter((worker) => !worker.isServing && worker.batchCount === 0).length;
    const retiring = workers.filter((worker) => worker.state === 'retiring').length;

    let wanted = starved - ending;
    for (const { worker, isIdle } of this.#candidates().sort(cheapestFirst)) {
      // An idle worker frees its place at once. A busy one is no quicker than those that are retiring already.
      const isNeeded = isIdle ? wanted > 0 : wanted > retiring;
      if (!isNeeded) return;
      worker.retire();
      wanted--;
    }
  }

  /** The ready workers, but for a busy bundle's only one until its turn is over. */
  #candidates(): Candidate[] {
    const now = this.#parts.clock.now();
    const candidates: Candidate[] = [];
    for (const group of this.#groups.values()) {
      const ready = group.serving.filter((worker) => worker.state === 'ready');
      for (const worker of ready) {
        const isIdle = worker.batchCount === 0 && group.queued === 0;
        const isSpare = worker !== ready[0];
        if (isIdle || isSpare || now - worker.readyAt >= TURN_MS)
          candidates.push({ worker, isIdle, isSpare });
      }
    }
    return candidates;
  }

  #dispatchAll(): void {
    const groups = [...this.#groups.values()];
    for (const group of groups.filter(({ isStarved }) => isStarved)) group.dispatch();
    for (const group of groups) group.dispatch();
  }

  /** Retires the workers that have been idle too long, and forgets the bundles that are gone. */
  #sweep(): void {
    const now = this.#parts.clock.now();
    for (const [version, group] of this.#groups) {
      group.serving.forEach((worker, index) => {
        const most = !this.#active.has(version) ? REPLACED_IDLE_MS : index > 0 ? SPARE_IDLE_MS : Infinity;
        const idleMs = worker.state === 'ready' && worker.batchCount === 0 ? now - worker.idleSince : 0;
        if (idleMs >= Math.min(most, this.limits.idleTimeoutMs)) worker.retire();
      });
      if (group.isUnused && !this.#active.has(version)) this.#groups.delete(version);
    }
    this.services.forgetIdleLimiters();
    this.#dispatchAll();
  }
}
