// The three layouts that strings and binaries share: 32-bit offsets, 64-bit offsets and views.
import { DataType, type Data } from 'apache-arrow';
import { EMPTY_BUFFER } from '../../protocol/index.js';
import { unwritable } from '../error.js';
import { MAX_INLINE } from '../layout/byte-spans.js';
import type { ColumnParts } from '../layout/column.js';
import { MAX_COLUMN_SIZE, withRoom } from '../memory.js';
import { finishOffsets, numericOffsets, type WriterSpace } from './reader-writer.js';

const VIEW_BYTES = 16;
/** The most that is set aside on the guess that later values are like the first. */
const MAX_GUESSED_BYTES = 1 << 20;

/** Whether it is Utf8View or BinaryView. */
export function isViewType(type: DataType): boolean {
  return DataType.isUtf8View(type) || DataType.isBinaryView(type);
}

/** Never a Buffer, whose `slice` does not copy. */
export function plainBytes(bytes: Uint8Array, length = bytes.length): Uint8Array {
  return new Uint8Array(bytes.buffer, bytes.byteOffset, length);
}

/** Gives each value's bytes where they lie in the column. */
export function locateBytes(data: Data): (index: number) => Uint8Array {
  const bytes = plainBytes(data.values as Uint8Array);
  if (!isViewType(data.type)) {
    const offsets = numericOffsets(data);
    return (index) => bytes.subarray(offsets[index], offsets[index + 1]);
  }
  const views = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  const viewBuffers = data.variadicBuffers.map((buffer) => plainBytes(buffer));
  return (index) => {
    const at = VIEW_BYTES * index;
    const length = views.getInt32(at, true);
    if (length <= MAX_INLINE) return bytes.subarray(at + 4, at + 4 + length);
    const start = views.getInt32(at + 12, true);
    return viewBuffers[views.getInt32(at + 8, true)].subarray(start, start + length);
  };
}

function viewsOf(bytes: Uint8Array, offsets: Int32Array, length: number): Uint8Array {
  const words = new Int32Array((VIEW_BYTES / 4) * length);
  const views = new Uint8Array(words.buffer);
  for (let index = 0; index < length; index++) {
    const start = offsets[index];
    const size = offsets[index + 1] - start;
    const isInline = size <= MAX_INLINE;
    words[4 * index] = size;
    for (let at = 0; at < (isInline ? size : 4); at++) views[VIEW_BYTES * index + 4 + at] = bytes[start + at];
    if (!isInline) words[4 * index + 3] = start;
  }
  return views;
}

/** Values' bytes end to end, and where each ends. */
export class PackedBytes {
  bytes: Buffer = EMPTY_BUFFER;
  used = 0;
  offsets: Int32Array;
  readonly #type: DataType;
  readonly #space: WriterSpace;

  constructor(type: DataType, space: WriterSpace) {
    this.#type = type;
    this.#space = space;
    this.offsets = space.arena.zeros(Int32Array, space.capacity + 1);
  }

  setEnd(index: number, end: number): void {
    if (index + 1 >= this.offsets.length) this.offsets = withRoom(this.offsets, index + 2);
    this.offsets[index + 1] = end;
  }

  /** Makes room for `size` more bytes, which bring the column to `count` values. */
  reserve(size: number, count: number): void {
    const needed = this.used + size;
    if (needed <= this.bytes.length) return;
    if (needed > MAX_COLUMN_SIZE) throw unwritable(this.#type, 'more than 2 GiB in one batch');
    const guessed = Math.min(Math.ceil((1.25 * needed * this.#space.capacity) / count), MAX_GUESSED_BYTES);
    const longer = this.#space.arena.uninitialized(
      Math.min(Math.max(needed, guessed, 2 * this.used), MAX_COLUMN_SIZE),
    );
    this.bytes.copy(longer, 0, 0, this.used);
    this.bytes = longer;
  }

  finish(length: number): ColumnParts {
    const type = this.#type;
    const bytes = plainBytes(this.bytes, this.used);
    if (isViewType(type)) return { values: viewsOf(bytes, this.offsets, length), viewBuffers: [bytes] };
    const large = DataType.isLargeUtf8(type) || DataType.isLargeBinary(type);
    return { values: bytes, offsets: finishOffsets(this.offsets, length, large) };
  }
}
