import { ColumnError } from './column-error.js';

/** What 32-bit offsets can address. */
export const MAX_COLUMN_SIZE = 2 ** 31 - 1;

/** Bytes that may still be allocated, charged beforehand: a few bytes of input can stand for a huge column. */
export class Budget {
  private left: number;

  constructor(
    private readonly limit: number = MAX_COLUMN_SIZE,
    /** Completes the sentence "more than N bytes ...". */
    private readonly purpose = 'in one column',
  ) {
    this.left = Math.min(limit, MAX_COLUMN_SIZE);
  }

  spend(bytes: number): void {
    this.left -= bytes;
    if (this.left < 0) throw new ColumnError('limit', `more than ${this.limit} bytes ${this.purpose}`);
  }

  /** A zeroed buffer. */
  allocate(bytes: number): ArrayBuffer {
    this.spend(bytes);
    return new ArrayBuffer(bytes);
  }
}
