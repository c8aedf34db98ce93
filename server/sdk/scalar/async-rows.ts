// Runs the rows of a function that returns promises, several at once.
import type { Data } from 'apache-arrow';
import { columnWriter, dataReader, isSet, orNull, type Read } from '../../columns/index.js';
import { BODY, type RowEvaluation } from './row-evaluation.js';

/** Bounds the rows in flight. Batches that share it get free slots in the order in which they came. */
export class RowSlots {
  /** Each starts rows while slots are free. */
  readonly waiting = new Set<() => void>();

  constructor(public free: number) {}

  release(count: number): void {
    this.free += count;
    for (const startRows of this.waiting) {
      if (this.free <= 0) break;
      startRows();
    }
  }
}

/** Stands for the result of a row that was skipped, or that threw and is to be NULL. */
const NO_RESULT = Symbol('no result');

function isThenable(value: unknown): value is PromiseLike<unknown> {
  const isObject = (typeof value === 'object' && value !== null) || typeof value === 'function';
  return isObject && typeof (value as Partial<PromiseLike<unknown>>).then === 'function';
}

/**
 * Results are written as they come, while they are still as the function left them, and put in order at the
 * end. After a failure no row starts, and earlier rows finish, so that the lowest failing row is the one
 * named.
 */
class AsyncRows {
  readonly #evaluation: RowEvaluation;
  readonly #slots: RowSlots;
  readonly #reads: readonly Read[];
  /** In ascending order, as rows start. Each holds a slot. */
  readonly #running = new Set<number>();
  /** Where each row's result was written. */
  readonly #places: Int32Array;
  #next: number;
  #failure: { readonly row: number; readonly error: unknown } | undefined;
  #isOver = false;

  constructor(
    evaluation: RowEvaluation,
    slots: RowSlots,
    private readonly resolve: (data: Data) => void,
    private readonly reject: (error: unknown) => void,
  ) {
    this.#evaluation = evaluation;
    this.#slots = slots;
    this.#reads = evaluation.sources.map(orNull);
    this.#places = new Int32Array(evaluation.rowCount).map((_, row) => row);
    this.#next = evaluation.results.length;
  }

  run(pending: PromiseLike<unknown> | undefined): void {
    if (pending) this.#await(this.#next++, pending);
    const { signal } = this.#evaluation.context;
    if (signal?.aborted) return this.#abort();
    signal?.addEventListener('abort', this.#abort);
    this.#slots.waiting.add(this.#advance);
    this.#advance();
  }

  readonly #abort = (): void => {
    this.reject(this.#evaluation.context.signal.reason);
    this.#end();
  };

  readonly #advance = (): void => {
    const { rowCount } = this.#evaluation;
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
    this.#evaluation.context.signal?.removeEventListener('abort', this.#abort);
    this.#slots.waiting.delete(this.#advance);
    this.#slots.release(this.#running.size);
  }

  #start(row: number): void {
    const { plan, complete, sources, context } = this.#evaluation;
    if (plan.skipNulls && complete && !isSet(complete, row)) return this.#write(row, NO_RESULT);
    const args: unknown[] = [];
    try {
      for (const read of this.#reads) args.push(read(row & sources[args.length].mask));
    } catch (error) {
      return this.#fail(row, this.#evaluation.inputError(error, row, args.length));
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
      this.#evaluation.handleThrow(thrown, row);
    } catch (error) {
      return this.#fail(row, error);
    }
    this.#write(row, NO_RESULT);
  }

  #write(row: number, value: unknown): void {
    const evaluation = this.#evaluation;
    this.#places[row] = evaluation.results.length;
    try {
      if (value === NO_RESULT) evaluation.results.pushNull();
      else evaluation.results.push(value);
    } catch (error) {
      this.#fail(row, evaluation.resultError(error, row));
      // The writer is spoilt, and earlier rows have yet to be checked.
      evaluation.results = columnWriter(evaluation.plan.returnField, 0);
    }
  }

  #fail(row: number, error: unknown): void {
    if (!this.#failure || row < this.#failure.row) this.#failure = { row, error };
  }

  #inRowOrder(): Data {
    const evaluation = this.#evaluation;
    const written = evaluation.finish();
    if (this.#places.every((place, row) => place === row)) return written;
    const read = orNull(dataReader(written));
    evaluation.results = columnWriter(evaluation.plan.returnField, evaluation.rowCount);
    for (const place of this.#places) evaluation.results.push(read(place));
    return evaluation.finish();
  }
}

/** Runs the rest of a batch. @param pending What the row after those already written returned, if it ran. */
export function runAsyncRows(
  evaluation: RowEvaluation,
  slots: RowSlots,
  pending?: PromiseLike<unknown>,
): Promise<Data> {
  return new Promise((resolve, reject) => new AsyncRows(evaluation, slots, resolve, reject).run(pending));
}
