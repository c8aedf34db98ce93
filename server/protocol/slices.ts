// How a slow batch is shared among workers.
//
// A worker starts rows for one turn. If rows are left, it cuts the batch there, and the gateway sends the rest to
// all the bundle's workers in slices, each of which has a turn of its own. A last request joins their results.
// Slices count only the rows that need a call: where rows have the same arguments, that is the first of them.

/** What the gateway must know to slice a batch. */
export interface SlicePlan {
  /** Tells the slices of one batch from those of others. */
  readonly id: string;
  /** The rows that need a call. */
  readonly rows: number;
  /** A slice should have a multiple of this many rows, so that it makes full calls. */
  readonly rowsPerCall: number;
  /** Batches do not slow one another: the function waits, and neither a rate limit nor `concurrency` bounds it. */
  readonly overlaps: boolean;
  /** Present if the caller wants to hear of progress: what such a message must also say. */
  readonly progressMarks?: object;
}

/** A worker will start no more rows of a batch or a slice. */
export interface Cut {
  /** How many it has started, and will answer. */
  readonly rows: number;
  /** Present if this cuts a whole batch. */
  readonly plan?: SlicePlan;
}

/** The rows that threw and became NULL under `onError: 'null'`. */
export interface NulledRows {
  /** In no order. */
  readonly rows: number[];
  /** The class of what the lowest of them threw. */
  errorClass?: string;
}

/** The result of a slice, apart from its bytes. */
export interface SliceResult {
  readonly bytes: number;
  readonly nulled: NulledRows;
}

/** The results of all a batch's slices, in order. */
export interface JoinRequest {
  readonly slices: readonly SliceResult[];
}

/** Reads row numbers that travel as bytes. The result has memory of its own. */
export const rowNumbersIn = (bytes: Uint8Array): Int32Array => new Int32Array(new Uint8Array(bytes).buffer);
