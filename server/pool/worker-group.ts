// The queue and the workers of one bundle version.
import type { FunctionInfo } from '../protocol/index.js';
import type { Deployment } from './deployment.js';
import type { Job } from './job.js';
import type { PoolLimits } from './limits.js';
import { ServiceError } from './service-error.js';
import type { Visit } from './visits.js';
import type { Worker, WorkerLoss, WorkerOwner } from './worker.js';

/** What a group needs from the pool, which shares the overall cap on workers between groups. */
export interface GroupHost {
  /** Starts a worker, unless the cap forbids it now. */
  startWorker(group: WorkerGroup): Worker | undefined;
  onWorkerEnded(loss: WorkerLoss | undefined): void;
}

/** A job may be sent behind batches that are expected to end this soon, so that the worker never waits. */
const QUICK_BATCH_MS = 2;
const MAX_LINE = 4;
const FIRST_BACK_OFF_MS = 100;
const MAX_BACK_OFF_MS = 5000;

export class WorkerGroup implements WorkerOwner {
  readonly workers = new Set<Worker>();
  readonly #queue = new Set<Job>();
  readonly #recentRunMs = new Map<string, number>();
  /** Workers lost since a job was last answered. */
  #losses = 0;
  #backOff: NodeJS.Timeout | undefined;
  #loadError: ServiceError | undefined;

  constructor(
    public deployment: Deployment,
    private readonly limits: PoolLimits,
    private readonly host: GroupHost,
  ) {}

  get queued(): number {
    return this.#queue.size;
  }

  get serving(): Worker[] {
    return [...this.workers].filter(({ isServing }) => isServing);
  }

  get isStarved(): boolean {
    return this.queued > 0 && !this.#backOff && this.serving.length === 0;
  }

  get isUnused(): boolean {
    return this.queued === 0 && this.workers.size === 0 && !this.#backOff;
  }

  /** New settings replace the workers at once; batches under way finish first. */
  configure(deployment: Deployment): void {
    if (deployment.settingsId === this.deployment.settingsId) return;
    this.deployment = deployment;
    for (const worker of this.workers) worker.retire();
    this.#endBackOff();
  }

  adopt(worker: Worker): void {
    worker.owner = this;
    this.workers.add(worker);
    this.#endBackOff();
  }

  submit(job: Job): void {
    this.#enqueue(job);
    this.dispatch();
  }

  failQueued(error: ServiceError): void {
    for (const job of this.#queue) {
      this.#queue.delete(job);
      job.settle(error);
    }
  }

  dispatch(): void {
    let allBusy = false;
    for (const job of this.#queue) {
      const worker = this.#workerFor(job);
      if (!worker) break;
      allBusy ||= worker.jobCount > 0;
      this.#queue.delete(job);
      worker.run(job);
    }
    if (allBusy || this.queued > 0) this.#grow();
  }

  onLoaded(outcome: FunctionInfo[] | ServiceError): void {
    this.#loadError = outcome instanceof ServiceError ? outcome : undefined;
    if (this.#loadError) this.#noteLoss();
    this.dispatch();
  }

  onRoom(finished?: Job): void {
    if (finished?.request.frame.body && finished.beganAt > 0) {
      this.#losses = 0;
      const { name } = finished.request.info;
      // Quick to believe that a function is slow, and slow to forget it.
      const remembered = (this.#recentRunMs.get(name) ?? 0) * 0.75;
      this.#recentRunMs.set(name, Math.max(remembered, performance.now() - finished.beganAt));
    }
    if (this.queued > 0) this.dispatch();
  }

  onHandBack(jobs: Job[]): void {
    this.#enqueueFirst(jobs);
    this.dispatch();
  }

  onEnded(worker: Worker, orphans: Job[], loss: WorkerLoss | undefined): void {
    this.workers.delete(worker);
    if (loss && loss.reason !== 'load') this.#noteLoss();
    this.#enqueueFirst(orphans);
    this.host.onWorkerEnded(loss);
  }

  #enqueueFirst(jobs: Job[]): void {
    const all = [...jobs, ...this.#queue];
    this.#queue.clear();
    for (const job of all) if (job.isOpen) this.#enqueue(job);
  }

  #enqueue(job: Job): void {
    this.#queue.add(job);
    job.onCancel = () => this.#queue.delete(job);
  }

  readonly #isQuick = ({ job }: Visit): boolean =>
    (this.#recentRunMs.get(job.request.info.name) ?? Infinity) < QUICK_BATCH_MS;

  /** The least busy worker; of equals the oldest, so that spare ones fall idle and go. */
  #workerFor(job: Job): Worker | undefined {
    let best: Worker | undefined;
    let bestLoad = Infinity;
    for (const worker of this.workers) {
      const { line, jobCount } = worker;
      const load = line.length * this.limits.workerBatches + jobCount;
      if (load < bestLoad && line.length < MAX_LINE && line.every(this.#isQuick) && worker.hasRoomFor(job)) {
        best = worker;
        bestLoad = load;
      }
    }
    return best;
  }

  #grow(): void {
    if (this.#backOff) {
      if (this.#loadError && this.serving.length === 0) this.failQueued(this.#loadError);
      return;
    }
    let serving = 0;
    let loading = 0;
    for (const { state, isServing } of this.workers) {
      if (state === 'loading') loading++;
      if (isServing) serving++;
    }
    for (; serving < this.limits.workers && loading < Math.max(this.queued, 1); serving++, loading++) {
      const worker = this.host.startWorker(this);
      if (!worker) return;
      this.workers.add(worker);
    }
  }

  /** The first worker lost is replaced at once, unless it could not load: that would only happen again. */
  #noteLoss(): void {
    if ((++this.#losses === 1 && !this.#loadError) || this.#backOff) return;
    const delay = Math.min(FIRST_BACK_OFF_MS * 2 ** (this.#losses - 2), MAX_BACK_OFF_MS);
    this.#backOff = setTimeout(() => this.#endBackOff(), delay).unref();
  }

  #endBackOff(): void {
    clearTimeout(this.#backOff);
    this.#backOff = undefined;
    this.#loadError = undefined;
    this.dispatch();
  }
}
