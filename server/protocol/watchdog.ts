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
} as const;

/** What `Cell.row` holds between calls. */
export const NO_ROW = -1;

/** A line of JSON on the watchdog's pipe. That thread speaks even while the worker's main thread is stuck. */
export interface WatchdogReport {
  readonly residentBytes: number;
  /** The `requestId` of the batch whose code is running now, or 0. */
  readonly running: number;
  /** The row that it is running, or `NO_ROW`. */
  readonly row: number;
  /** Whether that batch has held the thread for a while. */
  readonly stuck: boolean;
}
