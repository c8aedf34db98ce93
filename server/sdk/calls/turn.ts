// What the calls of one batch owe to the worker that runs them. A unit test has no worker, and so no turn.
import type { CallSlots } from './scheduler.js';

/** A call that has a slot. */
export interface WatchedCall {
  /** The caller's row, or the first of them. */
  readonly row: number;
  /** Set by the turn, while the author's code is running or its promise is pending. */
  runningSince: number | undefined;
}

/**
 * Says that only the first `rowCount` rows have been started, and that no others will be. `overlaps` is true if the
 * calls wait, and other batches could wait beside them without slowing them.
 */
export type StopAt = (rowCount: number, overlaps?: boolean) => void;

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
  /** From now on, the time-out applies to each call in this live collection, and only while it is running. */
  watch(calls: Iterable<WatchedCall>): void;
  /** The author's code is about to be called, at this `performance.now()`. */
  onCall(call: WatchedCall, now: number): void;
  /** The code has returned or thrown. `pending` is its promise, if it gave one. */
  onReturn(pending: Promise<unknown> | undefined): void;
  /** Several calls have just begun together. Any of them may take the thread before a timer can ring. */
  onBurst(): void;
  /** The call has its result or its error. */
  onEnd(call: WatchedCall): void;
}
