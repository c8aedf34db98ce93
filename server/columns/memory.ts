// Where the buffers of columns come from, and how much of them one batch may take.
import type { CallLimits } from '../protocol/index.js';
import { overLimit } from './error.js';

/** What 32-bit offsets can address. */
export const MAX_COLUMN_SIZE = 2 ** 31 - 1;

/** Any typed array that holds a column's values. */
export type Values =
  | Int8Array
  | Int16Array
  | Int32Array
  | BigInt64Array
  | Uint8Array
  | Uint16Array
  | Uint32Array
  | BigUint64Array
  | Float32Array
  | Float64Array;

/** The constructor of a typed array. */
export interface ArrayKind<T> {
  new (length: number): T;
  new (buffer: ArrayBufferLike, byteOffset?: number, length?: number): T;
  readonly BYTES_PER_ELEMENT: number;
}

/**
 * Memory that one batch after another uses. Fresh buffers for each batch would cost more, in page faults and
 * collection, than a simple function does.
 */
export class Arena {
  #memory: Uint8Array | undefined;
  #used = 0;

  /** @param size Past this many bytes, buffers are fresh ones. */
  constructor(private readonly size: number) {}

  /** A zeroed typed array, which may share its buffer with others. */
  zeros<T>(Kind: ArrayKind<T>, length: number): T {
    const size = length * Kind.BYTES_PER_ELEMENT;
    const start = this.#used;
    const memory = this.#take(size);
    return memory ? new Kind(memory.fill(0, start, start + size).buffer, start, length) : new Kind(length);
  }

  /** Bytes that may hold anything. */
  uninitialized(size: number): Buffer {
    const start = this.#used;
    const memory = this.#take(size);
    return memory ? Buffer.from(memory.buffer, start, size) : Buffer.allocUnsafeSlow(size);
  }

  /** Ends the life of every buffer that was taken. */
  reset(): this {
    this.#used = 0;
    return this;
  }

  /** Leaves the buffers that were taken to those who hold them, for good. */
  detach(): void {
    if (this.#used > 0) this.#memory = undefined;
    this.#used = 0;
  }

  #take(size: number): Uint8Array | undefined {
    if (this.#used + size >= this.size) return undefined;
    this.#used += (size + 7) & ~7;
    return (this.#memory ??= new Uint8Array(this.size));
  }
}

/** Gives only fresh buffers, for columns that outlive their batch. */
export const NO_ARENA = new Arena(0);

/**
 * Bytes that may still be allocated, charged beforehand: a few bytes of input can stand for a huge column.
 */
export class Budget {
  private left: number;

  constructor(
    private readonly limit: number = MAX_COLUMN_SIZE,
    /** Completes the sentence "more than N bytes ...". */
    private readonly purpose = 'in one column',
    private readonly arena = NO_ARENA,
  ) {
    this.left = Math.min(limit, MAX_COLUMN_SIZE);
  }

  spend(bytes: number): void {
    this.left -= bytes;
    if (this.left < 0) throw overLimit(`more than ${this.limit} bytes ${this.purpose}`);
  }

  /** A zeroed typed array, which may share its buffer with others. */
  allocate<T>(Kind: ArrayKind<T>, length: number): T {
    this.spend(length * Kind.BYTES_PER_ELEMENT);
    return this.arena.zeros(Kind, length);
  }
}

/** How many times the message limit a batch may take once converted, and a stream's dictionaries in all. */
const EXPANSION = 4;

/** The most bytes that a batch may take once converted, and a stream's dictionaries in all. */
export const expansionLimit = (limits: CallLimits): number => EXPANSION * limits.maxMessageBytes;

/** A budget of `expansionLimit` bytes. */
export function expansionBudget(limits: CallLimits, arena?: Arena): Budget {
  return new Budget(
    expansionLimit(limits),
    'in one batch, once it is expanded; send smaller batches, or raise --max-message-size',
    arena,
  );
}

/** `values` if it has `length` elements, or else a longer copy that ends in zeros. */
export function withRoom<T extends Values>(values: T, length: number): T {
  if (length <= values.length) return values;
  const longer = new (values.constructor as new (length: number) => T)(Math.max(length, 2 * values.length));
  longer.set(values as never);
  return longer;
}
