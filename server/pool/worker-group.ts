// The queue and the workers of one bundle version.
import { ToWorker, UdfError, type Deployment, type FunctionInfo } from '../protocol/index.js';
import type { Attempt } from './attempt.js';
import type { Batch } from './batch.js';
import { SliceOrder } from './slice-order.js';
import { Slice, SlicedBatch, type CutFrame } from './slices.js';
import type { Worker, WorkerLoss, WorkerOwner, WorkerParts } from './worker.js';

/** What a group needs from the pool, which shares the overall cap on workers between groups. */
export interface GroupHost {
  /** Starts a worker, unless the cap forbids it now. */
  startWorker(group: WorkerGroup): Worker | undefined;
  onWorkerEnded(loss: WorkerLoss | undefined): void;
}

/** A batch may be sent behind batches that are expected to end this soon, so that the worker never waits. */
const QUICK_BATCH_MS = 2;
const MAX_BACKLOG = 4;
const EVALUATIONS = new Set<number>([ToWorker.batch, ToWorker.slice]);
const FIRST_BACK_OFF_MS = 100;
const MAX_BACK_OFF_MS = 5000;

/**
 * Hands a bundle's batches to its workers in order, and starts more workers while batches wait. A slow batch
 * rejoins the queue for each of its slices, so that others get their turn.
 */
export class WorkerGroup implements WorkerOwner {
  readonly workers = new Set<Worker>();
  readonly #queue = new Set<Batch>();
  readonly #recentRunMs = new Map<string, number>();
  readonly #sliceOrder: SliceOrder;
  /** Workers lost since a batch was last answered. */
  #losses = 0;
  #backOff: NodeJS.Timeout | undefined;
  #loadError: UdfError | undefined;

  constructor(
    public deployment: Deployment,
    private readonly parts: WorkerParts,
    private readonly host: GroupHost,
  ) {
    this.#sliceOrder = new SliceOrder(parts.limits.maxQueueBytes);
  }

  get queued(): number {
    return this.#queue.size;
  }

  get serving(): Worker[] {
    return [...this.workers].filter(({ isServing }) => isServing);
  }

  /** Batches wait, and it has no worker at all, though it would start one. */
  get isStarved(): boolean {
    return this.queued > 0 && !this.#backOff && this.serving.length === 0;
  }

  get isUnused(): boolean {
    return this.queued === 0 && this.workers.size === 0 && !this.#backOff;
  }

  /** New settings replace the workers at once. Each first finishes the batches and slices that it holds. */
  configure(deployment: Deployment): void {
    if (deployment.settingsId === this.deployment.settingsId) return;
    this.deployment = deployment;
    for (const worker of this.workers) worker.retire();
    this.#endBackOff();
  }

  /** Takes over a worker that has loaded the bundle already. */
  adopt(worker: Worker): void {
    worker.owner = this;
    this.workers.add(worker);
    this.#endBackOff();
  }

  submit(batch: Batch): void {
    batch.queuedAt = this.parts.clock.now();
    this.#enqueue(batch);
    this.dispatch();
  }

  #failQueued(error: UdfError): void {
    for (const batch of this.#queue) {
      this.#queue.delete(batch);
      batch.settle(error);
    }
  }

  /** Gives queued batches to the workers that have room. */
  dispatch(): void {
    let allBusy = false;
    /** The functions that have a batch for which no worker has a place. */
    let shutOut: Set<string> | undefined;
    for (const batch of this.#queue) {
      const { name } = batch.input.fn;
      const isUnderWay = batch instanceof Slice && batch.of.isUnderWay;
      if (shutOut && (shutOut.has(name) || (isUnderWay && this.#mustGiveWay(name, shutOut)))) continue;
      const worker = this.#workerFor(batch);
      if (worker) {
        allBusy ||= worker.batchCount > 0;
        this.#queue.delete(batch);
        if (batch instanceof Slice) batch.takeRows();
        worker.run(batch);
      } else if (batch.runsAlone || !this.#hasFreeThread()) {
        break;
      } else if (!isUnderWay) {
        (shutOut ??= new Set()).add(name);
      }
    }
    if (allBusy || this.queued > 0) this.#grow();
  }

  onLoaded(outcome: FunctionInfo[] | UdfError): void {
    this.#loadError = outcome instanceof UdfError ? outcome : undefined;
    if (this.#loadError) this.#noteLoss();
    this.dispatch();
  }

  onRoom(finished?: Batch): void {
    if (finished?.beganAt !== undefined && EVALUATIONS.has(finished.input.frame.type)) {
      this.#losses = 0;
      const { name } = finished.input.fn;
      // Quick to believe that a function is slow, and slow to forget it.
      const remembered = (this.#recentRunMs.get(name) ?? 0) * 0.75;
      this.#recentRunMs.set(name, Math.max(remembered, this.parts.clock.now() - finished.beganAt));
    }
    if (this.queued > 0) this.dispatch();
  }

  onCut(batch: Batch, frame: CutFrame): Batch {
    if (batch instanceof Slice) return batch.of.cut(batch, frame.json.rows);
    const sliced = new SlicedBatch(batch, frame, {
      limits: this.parts.limits,
      order: this.#sliceOrder,
      enqueue: (next) => this.#enqueue(next),
      dispatch: () => this.dispatch(),
    });
    return sliced.begin(frame.json.rows);
  }

  onHandBack(batches: Batch[]): void {
    this.#enqueueFirst(batches);
    this.dispatch();
  }

  onEnded(worker: Worker, survivors: Batch[], loss: WorkerLoss | undefined): void {
    this.workers.delete(worker);
    if (loss && loss.reason !== 'load') this.#noteLoss();
    this.#enqueueFirst(survivors);
    this.host.onWorkerEnded(loss);
  }

  #enqueueFirst(batches: Batch[]): void {
    const all = [...batches, ...this.#queue];
    this.#queue.clear();
    for (const batch of all) if (batch.isPending) this.#enqueue(batch);
  }

  #enqueue(batch: Batch): void {
    this.#queue.add(batch);
    batch.onCancel = () => this.#queue.delete(batch);
  }

  readonly #isQuick = ({ batch }: Attempt): boolean =>
    (this.#recentRunMs.get(batch.input.fn.name) ?? Infinity) < QUICK_BATCH_MS;

  /** A batch that is under way gives up its place to a function that waits for one, and that holds no more. */
  #mustGiveWay(name: string, shutOut: ReadonlySet<string>): boolean {
    const heldBy = (one: string): number =>
      [...this.workers].reduce((sum, worker) => sum + worker.countOf(one), 0);
    return [...shutOut].some((other) => heldBy(other) <= heldBy(name));
  }

  /** Whether a batch that is sent now would soon begin. */
  #isThreadFree({ isResponsive, backlog }: Worker): boolean {
    return isResponsive && backlog.length < MAX_BACKLOG && backlog.every(this.#isQuick);
  }

  #hasFreeThread(): boolean {
    for (const worker of this.workers) if (this.#isThreadFree(worker)) return true;
    return false;
  }

  /** The least busy worker; of equals the oldest, so that spare ones fall idle and go. */
  #workerFor(batch: Batch): Worker | undefined {
    let best: Worker | undefined;
    let bestLoad = Infinity;
    for (const worker of this.workers) {
      const { backlog, batchCount } = worker;
      const load = backlog.length * this.parts.limits.workerBatches + batchCount;
      if (load < bestLoad && this.#isThreadFree(worker) && worker.hasRoomFor(batch)) {
        best = worker;
        bestLoad = load;
      }
    }
    return best;
  }

  #grow(): void {
    if (this.#backOff) {
      if (this.#loadError && this.serving.length === 0) this.#failQueued(this.#loadError);
      return;
    }
    let serving = 0;
    let loading = 0;
    for (const { state, isServing } of this.workers) {
      if (state === 'loading') loading++;
      if (isServing) serving++;
    }
    for (; serving < this.parts.limits.workers && loading < Math.max(this.queued, 1); serving++, loading++) {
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
