import { ColumnError } from './column-error.js';
import type { Scratch } from './scratch.js';

/** What 32-bit offsets can address. */
export const MAX_COLUMN_SIZE = 2 ** 31 - 1;

export interface ArrayKind<T> {
  new (length: number): T;
  new (buffer: ArrayBufferLike, byteOffset?: number, length?: number): T;
  readonly BYTES_PER_ELEMENT: number;
}

/** Bytes that may still be allocated, charged beforehand: a few bytes of input can stand for a huge column. */
export class Budget {
  private left: number;

  constructor(
    private readonly limit: number = MAX_COLUMN_SIZE,
    /** Completes the sentence "more than N bytes ...". */
    private readonly purpose = 'in one column',
    private readonly scratch?: Scratch,
  ) {
    this.left = Math.min(limit, MAX_COLUMN_SIZE);
  }

  spend(bytes: number): void {
    this.left -= bytes;
    if (this.left < 0) throw new ColumnError('limit', `more than ${this.limit} bytes ${this.purpose}`);
  }

  /** A zeroed typed array, which may share its buffer with others. */
  allocate<T>(Kind: ArrayKind<T>, length: number): T {
    const bytes = length * Kind.BYTES_PER_ELEMENT;
    this.spend(bytes);
    const reused = this.scratch?.take(bytes);
    return reused ? new Kind(reused.buffer, reused.byteOffset, length) : new Kind(length);
  }
}
