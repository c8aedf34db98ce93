// A slow batch, shared among the workers of its bundle. protocol/slices.ts tells the story.
import {
  EMPTY_BUFFER,
  FromWorker,
  ToWorker,
  UdfError,
  formatBytes,
  rowNumbersIn,
} from '../protocol/index.js';
import type { CancelReason, ErrorKind, Frame, SlicePlan, SliceResult } from '../protocol/index.js';
import { Batch, type BatchListener } from './batch.js';
import type { PoolLimits } from './limits.js';
import type { SliceOrder } from './slice-order.js';

/** The frame in which a worker says that it starts no more rows. */
export type CutFrame = Extract<Frame, { type: typeof FromWorker.cut }>;

/** The queue that a batch's slices go through. */
export interface SliceQueue {
  readonly limits: Pick<PoolLimits, 'workers' | 'workerMemoryBytes'>;
  readonly order: SliceOrder;
  enqueue(batch: Batch): void;
  dispatch(): void;
}

/** From `start` up to `end`, counted among the rows that need a call. */
interface Rows {
  start: number;
  end: number;
}

/** These fail a row, and an earlier row may still fail too. Any other failure ends the batch at once. */
const ROW_FAILURES = new Set<ErrorKind>(['function_error', 'bad_result', 'bad_input']);

/** Some rows of a batch. It is given them only as it leaves the queue, when it is known which are due next. */
export class Slice extends Batch {
  rows: Rows | undefined;
  /** A worker has it, and has yet to say where it stops. */
  isStartingRows = false;
  result: SliceResult | undefined;

  constructor(readonly of: SlicedBatch) {
    super(of.whole.input, of);
  }

  /** Called as it goes to a worker. One that is run again keeps its rows. */
  takeRows(): void {
    this.isStartingRows = true;
    if (!this.rows) this.of.assignRows(this);
  }
}

/** The caller's batch that `batch` is, or is a slice of. */
export const wholeOf = (batch: Batch): Batch => (batch instanceof Slice ? batch.of.whole : batch);

/** Hands out a batch's rows in order, gathers their results, has them joined, and settles the batch. */
export class SlicedBatch implements BatchListener {
  readonly plan: SlicePlan;
  /** The size of its slices' results so far. */
  resultBytes = 0;
  /** The caller's row for each row that needs a call, unless all do. */
  readonly #callerRows: Int32Array | undefined;
  /** For each of the caller's rows, its place in `#callerRows`. Only a worker reads it. */
  readonly #places: Buffer;
  /** In ascending order. */
  #unassigned: Rows[] = [];
  /** The slices that have rows, and no answer yet. */
  readonly #running = new Map<Slice, Rows>();
  readonly #answered: { readonly start: number; readonly pieces: Buffer[]; readonly result: SliceResult }[] =
    [];
  /** The slice that waits in the queue for its rows, or in the end the request to join. */
  #queued: Batch | undefined;
  /** About as many rows as a worker starts in one turn. */
  #rowsPerTurn = 1;
  #rowsDone = 0;
  #failure: UdfError | undefined;

  constructor(
    readonly whole: Batch,
    { json: { plan }, appMetadata, body }: CutFrame,
    private readonly queue: SliceQueue,
  ) {
    if (!plan) throw new TypeError('it cut a batch without a plan');
    this.plan = plan;
    this.#callerRows = appMetadata.length > 0 ? rowNumbersIn(appMetadata) : undefined;
    this.#places = body.length > 0 ? Buffer.from(body) : EMPTY_BUFFER;
  }

  /** A worker holds one of its slices. */
  get isUnderWay(): boolean {
    return this.#running.size > 0;
  }

  /** Some rows are in no slice. */
  get hasRowsLeft(): boolean {
    return this.#unassigned.length > 0;
  }

  /** Makes a slice of the first rows, which the worker that had the whole batch goes on with. */
  begin(rowsStarted: number): Slice {
    const { whole } = this;
    const first = new Slice(this);
    first.beganAt = whole.beganAt;
    first.hasSideEffects = whole.hasSideEffects;
    first.runsAlone = whole.runsAlone;
    first.onCancel = whole.onCancel;
    whole.onCancel = (reason) => this.#cancelAll(reason);
    this.queue.order.add(this);
    this.#assign(first, { start: 0, end: this.plan.rows });
    return this.cut(first, rowsStarted);
  }

  /** Takes back the rows of a slice that its worker will not start. */
  cut(slice: Slice, rowsStarted: number): Slice {
    const rows = this.#running.get(slice);
    if (!rows || rowsStarted < 1 || rowsStarted > rows.end - rows.start) {
      throw new RangeError('it cut a slice outside its rows');
    }
    const end = rows.start + rowsStarted;
    if (end === rows.end) {
      this.#onAllStarted(slice, rows);
      return slice;
    }
    slice.isStartingRows = false;
    this.#rowsPerTurn = rowsStarted;
    const later = this.#unassigned.findIndex(({ start }) => start > end);
    const at = later < 0 ? this.#unassigned.length : later;
    if (this.#unassigned[at]?.start === rows.end) this.#unassigned[at].start = end;
    else this.#unassigned.splice(at, 0, { start: end, end: rows.end });
    this.#assign(slice, { start: rows.start, end });
    this.queueNext();
    return slice;
  }

  /** Queues a slice for the rows that are left, unless one is queued or it is not this batch's turn. */
  queueNext(): void {
    if (this.#queued || !this.hasRowsLeft || !this.queue.order.mayGoOn(this)) return;
    this.queue.enqueue((this.#queued = new Slice(this)));
  }

  /** Gives the slice that leaves the queue the next rows, and queues another for those that are left. */
  assignRows(slice: Slice): void {
    const [next] = this.#unassigned;
    const { rowsPerCall } = this.plan;
    // Slices shrink towards the end, so that the workers finish together.
    const left = this.#unassigned.reduce((sum, { start, end }) => sum + end - start, 0);
    const wanted = Math.min(
      this.#rowsPerTurn,
      Math.max(left / this.queue.limits.workers, this.#rowsPerTurn / 4),
    );
    const end = Math.min(next.end, next.start + Math.ceil(wanted / rowsPerCall) * rowsPerCall);
    this.#assign(slice, { start: next.start, end });
    next.start = end;
    if (end === next.end) this.#unassigned.shift();
    this.#queued = undefined;
    if (this.hasRowsLeft) this.queueNext();
    else this.queue.order.resumeAll();
  }

  onReplyFrame(batch: Batch, frame: Frame): void {
    if (frame.body.length > 0) batch.reply.push(Buffer.from(frame.body));
    if (frame.type === FromWorker.sliced && batch instanceof Slice) batch.result = frame.json;
  }

  onSettled(batch: Batch): void {
    const slice = batch as Slice;
    const { error, result, reply: pieces } = slice;
    const rows = this.#running.get(slice);
    this.#running.delete(slice);
    if (rows && result && !error) {
      this.#onAllStarted(slice, rows);
      this.#answered.push({ start: rows.start, pieces, result });
      this.#countResult(rows, result);
    } else if (rows && error && ROW_FAILURES.has(error.kind)) {
      this.#failFrom(rows.start, error);
    } else {
      this.whole.fail(error ?? new UdfError('internal', 'a slice of the batch came back without its result'));
    }
    if (this.whole.isPending && !this.isUnderWay && !this.hasRowsLeft) {
      if (this.#failure) this.whole.fail(this.#failure);
      else this.#join();
    }
    this.queue.dispatch();
  }

  #assign(slice: Slice, rows: Rows): void {
    const { start, end } = rows;
    const listed =
      this.#callerRows?.subarray(start, end) ?? new Int32Array(end - start).map((_, index) => start + index);
    const { input } = this.whole;
    const appMetadata = new Uint8Array(listed.buffer, listed.byteOffset, listed.byteLength);
    const { batchNumber, header, body } = input.frame;
    const frame = {
      type: ToWorker.slice,
      json: { id: this.plan.id },
      batchNumber,
      appMetadata,
      header,
      body,
    };
    slice.input = { ...input, frame };
    slice.rows = rows;
    this.#running.set(slice, rows);
  }

  /** A slice that fitted into its turn shows that the next may be longer. */
  #onAllStarted(slice: Slice, { start, end }: Rows): void {
    if (slice.isStartingRows) this.#rowsPerTurn = Math.max(this.#rowsPerTurn, 2 * (end - start));
    slice.isStartingRows = false;
  }

  #countResult({ start, end }: Rows, { bytes }: SliceResult): void {
    const { whole } = this;
    const { workerMemoryBytes } = this.queue.limits;
    this.resultBytes += bytes;
    this.#rowsDone += end - start;
    if (this.resultBytes > workerMemoryBytes) {
      const message =
        `the results of one batch passed ${formatBytes(workerMemoryBytes)}, which a worker could not join. ` +
        "Send smaller batches, or raise the server's --worker-memory";
      return this.whole.fail(
        new UdfError('out_of_memory', `${whole.input.fn.name} ran out of memory: ${message}`),
      );
    }
    const rowsDone = Math.floor((this.#rowsDone / this.plan.rows) * (whole.input.rows ?? 0));
    whole.listener.onSliceDone?.(whole, { bytes, rowsDone, marks: this.plan.progressMarks });
  }

  /** Earlier rows go on, so that the lowest failing row is the one named. */
  #failFrom(start: number, error: UdfError): void {
    this.#failure = error;
    this.#unassigned = this.#unassigned.filter((rows) => rows.start < start);
    if (!this.hasRowsLeft) this.#dropQueued();
    for (const [slice, rows] of this.#running) {
      if (rows.start < start) continue;
      this.#running.delete(slice);
      slice.cancel('unwanted');
    }
  }

  #dropQueued(): void {
    this.#queued?.cancel();
    this.#queued = undefined;
  }

  #cancelAll(reason: CancelReason): void {
    this.#dropQueued();
    for (const slice of this.#running.keys()) slice.cancel(reason);
    this.#running.clear();
    this.#unassigned = [];
    this.queue.order.delete(this);
  }

  #join(): void {
    const { whole } = this;
    const { fn, frame, binding, dictionaries, trace } = whole.input;
    const answered = this.#answered.splice(0).sort((a, b) => a.start - b.start);
    const request = {
      type: ToWorker.join,
      batchNumber: frame.batchNumber,
      json: { slices: answered.map(({ result }) => result) },
      appMetadata: this.#places,
      body: answered.flatMap(({ pieces }) => pieces),
    };
    // No code of the author's runs, so neither its time-out nor its volatility applies.
    const input = { fn: { name: fn.name }, frame: request, binding, dictionaries, trace };
    this.#queued = new Batch(input, {
      onReplyFrame: (join, reply) => whole.listener.onReplyFrame(join, reply),
      onSettled: ({ reply, nulledRows, error }) => {
        this.#queued = undefined;
        Object.assign(whole, { reply, nulledRows }).settle(error);
      },
    });
    this.queue.enqueue(this.#queued);
    this.queue.order.delete(this);
  }
}
