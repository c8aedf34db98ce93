// Reading a range of rows from an apache-arrow Data that nobody has checked. As in apache-arrow's own getters,
// `offset` applies to bitmaps alone: slicing has already moved every other buffer.
import type { DataType } from 'apache-arrow';
import { bitmapBytes, sliceBits } from './bits.js';
import {
  type Column,
  NO_BYTES,
  NO_NULLS,
  type Offsets,
  type Validity,
  type Values,
  type ValuesConstructor,
  validityFrom,
} from './column.js';
import { invalid } from './column-error.js';
import { OffsetWords, hasLargeOffsets } from './offsets.js';

export interface Window {
  readonly data: Column;
  /** The type that the rows must have. */
  readonly type: DataType;
  readonly start: number;
  readonly rows: number;
  /** False for a row that nothing refers to, such as one under a NULL parent. Absent if all are in use. */
  readonly inUse?: (row: number) => boolean;
}

/** Elements `start` to `start + count` of a buffer, which must be of the given kind and long enough. */
export function elements(
  buffer: unknown,
  Kind: ValuesConstructor,
  start: number,
  count: number,
  what: string,
): Values {
  if (count === 0) return new Kind(NO_BYTES.buffer);
  if (!(buffer instanceof Kind)) throw invalid(`a missing or mistyped ${what} buffer`);
  if (buffer.length < start + count) throw invalid(`a ${what} buffer that is too short for its rows`);
  return buffer.length === count ? buffer : buffer.subarray(start, start + count);
}

export function windowBits(buffer: unknown, { data, start, rows }: Window, what: string): Uint8Array {
  if (rows === 0) return NO_BYTES;
  const first = data.offset + start;
  return sliceBits(
    elements(buffer, Uint8Array, 0, bitmapBytes(first + rows), what) as Uint8Array,
    first,
    rows,
  );
}

export function windowValidity(window: Window): Validity {
  const { data } = window;
  if (data.nullCount === 0 || (data.nullCount < 0 && data.nullBitmap === undefined)) return NO_NULLS;
  return validityFrom(windowBits(data.nullBitmap, window, 'validity'), window.rows);
}

/** The window's offsets, checked, and not yet moved to start at 0. */
export function windowOffsets({ data, type, start, rows }: Window): OffsetWords {
  const Kind = hasLargeOffsets(type) ? BigInt64Array : Int32Array;
  // Writers may leave out the lone offset of an empty column.
  if (rows === 0) return new OffsetWords(new Kind(1));
  const offsets = new OffsetWords(elements(data.valueOffsets, Kind, start, rows + 1, 'offsets') as Offsets);
  offsets.check();
  return offsets;
}
