// The limits that follow from the size of the cache.

const MAX_VALUE_BYTES = 16 << 20;

/** The largest value that a cache of `maxBytes` keeps. It is also about the most that one transaction writes. */
export const maxValueBytes = (maxBytes: number): number =>
  Math.min(MAX_VALUE_BYTES, Math.floor(maxBytes / 32));

/**
 * The room for results. The rest is kept free, in four parts of one transaction each: for new results until old
 * ones have gone, for the write-ahead log before a checkpoint and for the transaction that triggers it, and for
 * a transaction that writes more than was estimated.
 */
export const capacityBytes = (maxBytes: number): number => maxBytes - 4 * maxValueBytes(maxBytes);
