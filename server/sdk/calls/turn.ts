// What the calls of one batch owe to the worker that runs them. A unit test has no worker, and so no turn.
import type { CallSlots } from './scheduler.js';

/** A call of the author's code that is running. */
export interface WatchedCall {
  /** The code has returned this promise. */
  awaits(promise: PromiseLike<unknown>): void;
  end(): void;
}

/** A batch's time on its worker. When it is over, no more rows start, and the rest goes to all the workers. */
export interface Turn {
  readonly lengthMs: number;
  /** When the worker began on the batch, by `performance.now()`. */
  readonly beganAt: number;
  /** The watchdog's memory, by `Cell`. */
  readonly cells: Int32Array;
  /** What bounds the calls of a function without `concurrency`. The slices of a batch share it. */
  readonly slots: CallSlots;
  /** Called if the batch's results are no longer wanted, though its signal is not aborted. */
  onUnwanted: (() => void) | undefined;
  /** From now on, the time-out applies to each watched call, and not to the time between them. */
  watchCalls(): void;
  /** The author's code is about to be called for this row of the caller's. */
  watch(row: number): WatchedCall;
}
