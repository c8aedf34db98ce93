import type { Data } from 'apache-arrow';
import { hasBit, orNull, type Read } from '../../columns/values/layout.js';
import { dataReader } from '../../columns/values/read.js';
import { columnWriter } from '../../columns/values/write.js';
import { BODY, type RowBatch } from './row-batch.js';
import type { Slots } from './slots.js';

/** Stands for the result of a row that was skipped or forgiven. */
const NO_RESULT = Symbol('no result');

function isThenable(value: unknown): value is PromiseLike<unknown> {
  const isObject = (typeof value === 'object' && value !== null) || typeof value === 'function';
  return isObject && typeof (value as Partial<PromiseLike<unknown>>).then === 'function';
}

/**
 * Results are written as they come, while they are still as the function left them, and put in order at the
 * end. After a failure no row starts, and earlier rows finish, so that the lowest failing row is the one named.
 */
class AsyncRows {
  readonly #batch: RowBatch;
  readonly #slots: Slots;
  readonly #reads: readonly Read[];
  /** In ascending order, as rows start. Each holds a slot. */
  readonly #running = new Set<number>();
  /** Where each row's result was written. */
  readonly #places: Int32Array;
  #next: number;
  #failure: { readonly row: number; readonly error: unknown } | undefined;
  #isOver = false;

  constructor(
    batch: RowBatch,
    slots: Slots,
    private readonly resolve: (data: Data) => void,
    private readonly reject: (error: unknown) => void,
  ) {
    this.#batch = batch;
    this.#slots = slots;
    this.#reads = batch.sources.map(orNull);
    this.#places = new Int32Array(batch.rowCount).map((_, row) => row);
    this.#next = batch.results.length;
  }

  run(pending: PromiseLike<unknown> | undefined): void {
    if (pending) this.#await(this.#next++, pending);
    const { signal } = this.#batch.context;
    if (signal?.aborted) return this.#abort();
    signal?.addEventListener('abort', this.#abort);
    this.#slots.waiting.add(this.#advance);
    this.#advance();
  }

  readonly #abort = (): void => {
    this.reject(this.#batch.context.signal.reason);
    this.#end();
  };

  readonly #advance = (): void => {
    const { rowCount } = this.#batch;
    while (!this.#isOver && !this.#failure && this.#next < rowCount && this.#slots.free > 0) {
      this.#start(this.#next++);
    }
    if (this.#isOver) return;
    if (this.#failure) {
      const [lowest = rowCount] = this.#running;
      if (lowest < this.#failure.row) return;
      this.reject(this.#failure.error);
    } else {
      if (this.#next < rowCount || this.#running.size > 0) return;
      try {
        this.resolve(this.#inRowOrder());
      } catch (error) {
        this.reject(error);
      }
    }
    this.#end();
  };

  /** Rows that still run give up their slots: one that never ends must not hold back later batches. */
  #end(): void {
    this.#isOver = true;
    this.#batch.context.signal?.removeEventListener('abort', this.#abort);
    this.#slots.waiting.delete(this.#advance);
    this.#slots.release(this.#running.size);
  }

  #start(row: number): void {
    const { plan, complete, sources, context } = this.#batch;
    if (plan.skipNulls && complete && !hasBit(complete, row)) return this.#write(row, NO_RESULT);
    const args: unknown[] = [];
    try {
      for (const read of this.#reads) args.push(read(row & sources[args.length].mask));
    } catch (error) {
      return this.#fail(row, this.#batch.inputError(error, row, args.length));
    }
    try {
      const value = context[BODY](...args);
      if (isThenable(value)) this.#await(row, value);
      else this.#write(row, value);
    } catch (thrown) {
      this.#threw(row, thrown);
    }
  }

  #await(row: number, pending: PromiseLike<unknown>): void {
    const settle = (take: (row: number, outcome: unknown) => void, outcome: unknown): void => {
      if (this.#isOver) return;
      this.#running.delete(row);
      take.call(this, row, outcome);
      this.#slots.release(1);
      this.#advance();
    };
    Promise.resolve(pending).then(
      (value) => settle(this.#write, value),
      (thrown: unknown) => settle(this.#threw, thrown),
    );
    if (this.#isOver) return;
    this.#running.add(row);
    this.#slots.free--;
  }

  #threw(row: number, thrown: unknown): void {
    try {
      this.#batch.forgive(thrown, row);
    } catch (error) {
      return this.#fail(row, error);
    }
    this.#write(row, NO_RESULT);
  }

  #write(row: number, value: unknown): void {
    const batch = this.#batch;
    this.#places[row] = batch.results.length;
    try {
      if (value === NO_RESULT) batch.results.pushNull();
      else batch.results.push(value);
    } catch (error) {
      this.#fail(row, batch.resultError(error, row));
      // The writer is spoilt, and earlier rows have yet to be checked.
      batch.results = columnWriter(batch.plan.returnField, 0);
    }
  }

  #fail(row: number, error: unknown): void {
    if (!this.#failure || row < this.#failure.row) this.#failure = { row, error };
  }

  #inRowOrder(): Data {
    const batch = this.#batch;
    const written = batch.finish();
    if (this.#places.every((place, row) => place === row)) return written;
    const read = orNull(dataReader(written));
    batch.results = columnWriter(batch.plan.returnField, batch.rowCount);
    for (const place of this.#places) batch.results.push(read(place));
    return batch.finish();
  }
}

/** Runs the rest of a batch. @param pending What the row after those already written returned, if it ran. */
export function runAsyncRows(batch: RowBatch, slots: Slots, pending?: PromiseLike<unknown>): Promise<Data> {
  return new Promise((resolve, reject) => new AsyncRows(batch, slots, resolve, reject).run(pending));
}
