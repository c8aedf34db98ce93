// Finding and copying the bytes of strings and binaries, whatever their encoding.
import {
  NO_BYTES,
  bytesOf,
  elementsPerRow,
  layoutOf,
  offsetsOf,
  valuesOf,
  wordsOf,
  type Column,
} from './column.js';

/** A view holds this many bytes itself; a longer value lies in another buffer. */
export const MAX_INLINE = 12;

/** Above this many bytes, a native copy is worth the cost of calling it. */
const LONG_COPY = 128;

/** The same memory, as a DataView. */
export const dataViewOf = (view: ArrayBufferView): DataView =>
  new DataView(view.buffer, view.byteOffset, view.byteLength);

/** An empty DataView. */
export const NO_DATA = dataViewOf(NO_BYTES);

/** Copies `size` bytes, in the way that is fastest for that many. */
export function copyBytes(from: DataView, start: number, size: number, to: DataView, target: number): void {
  if (size > LONG_COPY) {
    new Uint8Array(to.buffer, to.byteOffset + target).set(
      new Uint8Array(from.buffer, from.byteOffset + start, size),
    );
  } else if (size >= 4) {
    const last = size - 4;
    for (let at = 0; at < last; at += 4) to.setInt32(target + at, from.getInt32(start + at, true), true);
    to.setInt32(target + last, from.getInt32(start + last, true), true);
  } else {
    for (let at = 0; at < size; at++) to.setUint8(target + at, from.getUint8(start + at));
  }
}

/** Finds each row's bytes in a column of any string or binary type, without allocating. */
export class ByteSpans {
  /** Where `seek` last pointed. */
  buffer: DataView;
  start = 0;

  private readonly own: DataView;
  private readonly viewBuffers: DataView[];
  private readonly isView: boolean;
  /** The views or the offsets; empty where rows have a fixed width. */
  private readonly words: Int32Array;
  /** Words to a row, or bytes to a row of fixed width. */
  private readonly step: number;

  constructor(column: Column) {
    const layout = layoutOf(column.type);
    const values = valuesOf(column);
    this.buffer = this.own = dataViewOf(values);
    this.viewBuffers = column.variadicBuffers.map(dataViewOf);
    this.isView = layout === 'view';
    if (layout === 'bytes') {
      this.words = wordsOf(offsetsOf(column));
      this.step = offsetsOf(column).BYTES_PER_ELEMENT / 4;
    } else {
      this.words = wordsOf(this.isView ? values : NO_BYTES);
      this.step = this.isView ? 4 : elementsPerRow(column.type) * values.BYTES_PER_ELEMENT;
    }
  }

  size(row: number): number {
    const { words, step } = this;
    if (this.isView) return words[row * 4];
    return words.length === 0 ? step : words[row * step + step] - words[row * step];
  }

  /** Points `buffer` and `start` at a row, and returns its size. */
  seek(row: number): number {
    const { words, step } = this;
    const size = this.size(row);
    if (!this.isView) {
      this.start = words.length === 0 ? row * step : words[row * step];
    } else if (size <= MAX_INLINE) {
      this.buffer = this.own;
      this.start = row * 16 + 4;
    } else {
      this.buffer = this.viewBuffers[words[row * 4 + 2]];
      this.start = words[row * 4 + 3];
    }
    return size;
  }

  bytes(row: number): Buffer {
    const size = this.seek(row);
    return Buffer.from(this.buffer.buffer, this.buffer.byteOffset + this.start, size);
  }
}

/** Fills a buffer from spans, and copies neighbouring spans as one. */
export class ByteSink {
  /** Bytes appended so far. */
  size = 0;

  private from = NO_DATA;
  private start = 0;
  private pending = 0;

  constructor(private readonly to: DataView) {}

  append(from: DataView, start: number, size: number): void {
    if (from !== this.from || start !== this.start + this.pending) {
      copyBytes(this.from, this.start, this.pending, this.to, this.size - this.pending);
      this.from = from;
      this.start = start;
      this.pending = 0;
    }
    this.pending += size;
    this.size += size;
  }

  finish(): Uint8Array {
    this.append(NO_DATA, -1, 0);
    return bytesOf(this.to);
  }
}
