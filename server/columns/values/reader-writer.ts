// What the readers and writers of every family of types share.
import { Data, DataType, Type } from 'apache-arrow';
import { bitmapBytes, isSet, setBit, sliceBits } from '../bits.js';
import { unwritable } from '../error.js';
import { NO_BYTES, type ColumnParts } from '../layout/column.js';
import { withRoom, type Arena, type ArrayKind, type Values } from '../memory.js';

/** Gives the value at an index. A mutable value is made afresh each time. Fails with a `ColumnError`. */
export type Read = (index: number) => unknown;

/** Reads the values of one column as JS values. */
export interface ColumnReader {
  /** Bit `i` is set unless value `i` is NULL. Absent if none is. */
  readonly valid: Uint8Array | undefined;
  /** Only for values that are not NULL: what lies under a NULL may be anything. */
  readonly read: Read;
}

/** Reads any index, and gives `null` for a NULL. */
export function orNull({ valid, read }: ColumnReader): Read {
  return valid ? (index) => (isSet(valid, index) ? read(index) : null) : read;
}

/** apache-arrow cuts a slice's other buffers to size, but leaves its bitmaps whole. */
export function bitsOfSlice(bits: Uint8Array, { offset, length }: Data): Uint8Array {
  return offset === 0 ? bits : sliceBits(bits, offset, length);
}

/** The validity bitmap of any Data, from its first row. Absent if no row is NULL. */
export function validityOf(data: Data): Uint8Array | undefined {
  const bits = data.nullBitmap as Uint8Array | undefined;
  return bits?.length && data.nullCount !== 0 ? bitsOfSlice(bits, data) : undefined;
}

/** Offsets that index as plain numbers. */
export type NumericOffsets = Int32Array | Float64Array;

/** A column's offsets; a copy if they have 64 bits. */
export function numericOffsets(data: Data): NumericOffsets {
  const offsets = data.valueOffsets as Int32Array | BigInt64Array;
  if (offsets instanceof Int32Array) return offsets;
  const numbers = new Float64Array(offsets.length);
  for (let index = 0; index < numbers.length; index++) numbers[index] = Number(offsets[index]);
  return numbers;
}

/** Takes indices from 0 up, without gaps. It is of no use after it has thrown. */
export interface ValueWriter {
  /** Fails with a `ColumnError` unless the type holds `value` exactly. */
  write(value: unknown, index: number): void;
  /** Fills the place of a value that nobody will read. */
  skip(index: number): void;
  finish(length: number): ColumnParts;
}

/** What a writer starts with. */
export interface WriterSpace {
  /** The length to expect. A column may grow past it. */
  readonly capacity: number;
  readonly arena: Arena;
}

/** Adds NULLs to a type's writer. */
export class ColumnWriter {
  length = 0;
  /** Set where a value is NULL, the reverse of Arrow's bitmap, so that it can grow with zeros. */
  #nulls: Uint8Array = NO_BYTES;
  #nullCount = 0;
  readonly #isUnion: boolean;

  /** @param takesNull For a Union: whether one of its members does. */
  constructor(
    readonly type: DataType,
    readonly takesNull: boolean,
    readonly writer: ValueWriter,
  ) {
    this.#isUnion = DataType.isUnion(type);
  }

  push(value: unknown): void {
    if (value !== null) this.writer.write(value, this.length++);
    else if (this.#isUnion)
      throw unwritable(this.type, 'null: a Union is never NULL, though its member may be');
    else this.pushNull();
  }

  /** In a Union, a member's NULL. */
  pushNull(): void {
    if (!this.takesNull) throw unwritable(this.type, 'null, and it is not nullable');
    this.pushFiller();
  }

  /**
   * For a place that a NULL parent or another Union member hides: NULL if allowed, or else an empty value.
   */
  pushFiller(): void {
    if (this.takesNull && !this.#isUnion) this.markNull(this.length);
    this.writer.skip(this.length++);
  }

  /** For a caller that drives `writer` itself. */
  markNull(index: number): void {
    if (index >> 3 >= this.#nulls.length) this.#nulls = withRoom(this.#nulls, (index >> 3) + 1024);
    setBit(this.#nulls, index);
    this.#nullCount++;
  }

  finish(): Data {
    const { type, length } = this;
    const { offsets, values, typeIds, children, dictionary, viewBuffers } = this.writer.finish(length);
    const buffers = [offsets, values, this.#validity(), typeIds] as const;
    return new Data(type, 0, length, this.#nullCount, buffers, children, dictionary, viewBuffers);
  }

  #validity(): Uint8Array | undefined {
    if (this.#isUnion || this.type.typeId === Type.Null) return undefined;
    if (this.#nullCount === 0) return NO_BYTES;
    const size = bitmapBytes(this.length);
    const bits = withRoom(this.#nulls, size).subarray(0, size);
    for (let at = 0; at < size; at++) bits[at] = ~bits[at];
    return bits;
  }
}

/** How a type of fixed width lies in its buffer. */
export interface FixedLayout<T extends Values = Values> {
  readonly ArrayType: ArrayKind<T>;
  /** Elements for each value, if not one. */
  readonly stride?: number;
  /** Checks `value`, and stores it in elements that are still zero. */
  store(values: T, index: number, value: unknown): void;
}

/** The writer of every type of fixed width. */
export class FixedWriter implements ValueWriter {
  values: Values;
  readonly #layout: FixedLayout;
  readonly #stride: number;

  constructor(layout: FixedLayout, { capacity, arena }: WriterSpace) {
    this.#layout = layout;
    this.#stride = layout.stride ?? 1;
    this.values = arena.zeros(layout.ArrayType, this.#elements(capacity));
  }

  write(value: unknown, index: number): void {
    this.values = withRoom(this.values, this.#elements(index + 1));
    this.#layout.store(this.values, index, value);
  }

  skip(): void {
    // Its elements are zero already.
  }

  finish(length: number): ColumnParts {
    const elements = this.#elements(length);
    const values = withRoom(this.values, elements);
    return { values: values.length === elements ? values : values.subarray(0, elements) };
  }

  #elements(length: number): number {
    return Math.ceil(length * this.#stride);
  }
}

/** The first `length + 1` offsets, as wide as the type wants them. */
export function finishOffsets(
  offsets: Int32Array,
  length: number,
  large: boolean,
): Int32Array | BigInt64Array {
  if (!large) return offsets.subarray(0, length + 1);
  const halves = new Int32Array(2 * (length + 1));
  for (let index = 0; index <= length; index++) halves[2 * index] = offsets[index];
  return new BigInt64Array(halves.buffer);
}

/**
 * Gives values as they would be read back once written: `1` as `1n`, `'1.5'` as `'1.50'`. Checks them too.
 */
export type RoundTrip = (values: readonly unknown[]) => unknown[];

/** Text that is the same for two values read from one column only if they are equal. */
export function identityOf(value: unknown): string {
  if (typeof value === 'string') return JSON.stringify(value);
  if (typeof value !== 'object' || value === null) return Object.is(value, -0) ? '-0' : String(value);
  if (value instanceof Date) return String(value.getTime());
  if (value instanceof Uint8Array) return `<${value.join()}>`;
  const parts: unknown[] = value instanceof Map ? [...value] : Object.values(value);
  return `[${parts.map(identityOf).join()}]`;
}
