// What a worker's watchdog thread sees, and what it tells the gateway.

/** The cells of the memory that a worker's main thread shares with its watchdog. */
export const Cell = {
  /** The `requestId` of the batch whose code is running, or 0. */
  running: 0,
  /** Counts the times that `running` was set. */
  switches: 1,
  /** The caller's row whose call is on the stack, or `NO_ROW`. */
  row: 2,
  /** Counts the turns that have begun. */
  turns: 3,
  /** How long the latest turn may last. */
  turnMs: 4,
  /** Set by the watchdog once that time has passed. A row loop can afford to read this, but not a clock. */
  isTurnOver: 5,
  /** The last request that was claimed: see `claimRequests`. */
  claimed: 6,
} as const;

/** What `Cell.row` holds between calls. */
export const NO_ROW = -1;

/** How often the watchdog looks, and how long code must hold the thread before it is reported as stuck. */
export const WATCHDOG_TICK_MS = 25;
export const STUCK_AFTER_MS = 2 * WATCHDOG_TICK_MS;

/** A line of JSON on the watchdog's pipe. That thread speaks even while the worker's main thread is stuck. */
export interface WatchdogReport {
  readonly residentBytes: number;
  /** The `requestId` of the batch whose code is running now, or 0. */
  readonly running: number;
  /** The row that it is running, or `NO_ROW`. */
  readonly row: number;
  /** Whether that batch has held the thread for a while. */
  readonly stuck: boolean;
  /**
   * Answers a line from the gateway with the id of a request. The requests after `after`, up to and including that
   * one, will never be run or answered.
   */
  readonly withdrawn?: { readonly after: number; readonly upTo: number };
}

/** Whether request `a` was sent after `b`. Ids wrap around. */
export const isLaterRequest = (a: number, b: number): boolean => ((a - b) | 0) > 0;

/**
 * Claims every request up to `requestId` that is not yet claimed, and gives the last that was. The main thread
 * claims a request to run it, and the watchdog to withdraw it, so no request has both happen to it.
 */
export function claimRequests(cells: Int32Array, requestId: number): number {
  for (;;) {
    const last = Atomics.load(cells, Cell.claimed);
    if (!isLaterRequest(requestId, last)) return last >>> 0;
    if (Atomics.compareExchange(cells, Cell.claimed, last, requestId) === last) return last >>> 0;
  }
}
