// What the readers and writers of every type family share.
import type { Data, Vector } from 'apache-arrow';

/** Gives the value at an index. A mutable value is made afresh each time. Fails with a `Misfit`. */
export type Read = (index: number) => unknown;

export interface ColumnReader {
  /** Bit `i` is set unless value `i` is NULL. Absent if none is. */
  readonly valid: Uint8Array | undefined;
  /** Only for values that are not NULL: what lies under a NULL may be anything. */
  readonly read: Read;
}

export interface Buffers {
  readonly values?: Values;
  readonly offsets?: Int32Array | BigInt64Array;
  readonly typeIds?: Int8Array;
  readonly children?: Data[];
  readonly dictionary?: Vector;
  readonly viewed?: Uint8Array[];
}

/** Takes indices from 0 up, without gaps. It is of no use after it has thrown. */
export interface ValueWriter {
  /** Fails with a `Misfit` unless the type holds `value` exactly. */
  write(value: unknown, index: number): void;
  /** Fills the place of a value that nobody will read. */
  skip(index: number): void;
  finish(length: number): Buffers;
}

export type Values =
  | Int8Array
  | Int16Array
  | Int32Array
  | Uint8Array
  | Uint16Array
  | Uint32Array
  | Float32Array
  | Float64Array
  | BigInt64Array
  | BigUint64Array;

export const MAX_OFFSET = 2 ** 31 - 1;

export function hasBit(bits: Uint8Array, index: number): boolean {
  return (bits[index >> 3] & (1 << (index & 7))) !== 0;
}

export function setBit(bits: Uint8Array, index: number): void {
  bits[index >> 3] |= 1 << (index & 7);
}

/** A bitmap of `length` bits, set where `isSet` says. */
export function bitsWhere(length: number, isSet: (index: number) => boolean): Uint8Array {
  const bits = new Uint8Array(Math.ceil(length / 8));
  for (let index = 0; index < length; index++) if (isSet(index)) setBit(bits, index);
  return bits;
}

export function bothBits(first: Uint8Array, second: Uint8Array): Uint8Array {
  const both = new Uint8Array(Math.min(first.length, second.length));
  for (let at = 0; at < both.length; at++) both[at] = first[at] & second[at];
  return both;
}

/** apache-arrow cuts a slice's other buffers to size, but leaves its bitmaps whole. */
export function bitsOfSlice(bits: Uint8Array, { offset, length }: Data): Uint8Array {
  return offset === 0 ? bits : bitsWhere(length, (index) => hasBit(bits, offset + index));
}

export function validityOf(data: Data): Uint8Array | undefined {
  const bits = data.nullBitmap as Uint8Array | undefined;
  return bits?.length && data.nullCount !== 0 ? bitsOfSlice(bits, data) : undefined;
}

export function orNull({ valid, read }: ColumnReader): Read {
  return valid ? (index) => (hasBit(valid, index) ? read(index) : null) : read;
}

export function offsetsOf(data: Data): Int32Array | Float64Array {
  const offsets = data.valueOffsets as Int32Array | BigInt64Array;
  if (offsets instanceof Int32Array) return offsets;
  const numbers = new Float64Array(offsets.length);
  for (let index = 0; index < numbers.length; index++) numbers[index] = Number(offsets[index]);
  return numbers;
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

/** `values` if it has `length` elements, or else a longer copy that ends in zeros. */
export function withRoom<T extends Values>(values: T, length: number): T {
  if (length <= values.length) return values;
  const longer = new (values.constructor as new (length: number) => T)(Math.max(length, 2 * values.length));
  longer.set(values as never);
  return longer;
}
