/// <reference lib="es2024.string" />
import { constants, isUtf8 } from 'node:buffer';
import type { Data, DataType } from 'apache-arrow';
import { invalid, unreadable, unwritable, wrongKind, type ColumnError } from '../error.js';
import type { ColumnParts } from '../layout/column.js';
import { numericOffsets, type Read, type ValueWriter, type WriterSpace } from './reader-writer.js';
import { MAX_BLOCK_BYTES, decodeBlock, encodeShort } from './utf8.js';
import { PackedBytes, isViewType, locateBytes } from './variable-width.js';

const BLOCK_STRINGS = 128;
/** Up to here a loop in JS encodes a string sooner than a call into Node does. */
const MAX_SHORT_LENGTH = 48;

// Strings come in too many inner forms for V8 to look a method up on them quickly.
// eslint-disable-next-line @typescript-eslint/unbound-method
const { isWellFormed } = String.prototype;

function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

/** Unlike TextDecoder, Buffer keeps a leading U+FEFF. */
function decodeOne(type: DataType, bytes: Uint8Array): string {
  if (bytes.length > constants.MAX_STRING_LENGTH) throw unreadable(type, `${bytes.length} bytes`);
  if (!isUtf8(bytes)) throw invalid('is not valid UTF-8; declare a binary type to take any bytes');
  return asBuffer(bytes).toString();
}

/** Reads strings, fastest in rising order of index. */
export function readTexts(data: Data): Read {
  const type = data.type;
  let bytesAt: ((index: number) => Uint8Array) | undefined;
  const readAlone = (index: number): string => decodeOne(type, (bytesAt ??= locateBytes(data))(index));
  if (isViewType(type)) return readAlone;

  const bytes = asBuffer(data.values as Uint8Array);
  const offsets = numericOffsets(data);
  let block: string[] = [];
  let first = 0;
  let end = 0;
  return (index) => {
    // Blocks only move forward, so that no order of reading decodes one twice.
    if (index >= end) {
      first = index;
      end = Math.min(index + BLOCK_STRINGS, data.length);
      block = decodeBlock(bytes, offsets, first, end);
    }
    return index >= first && block.length > 0 ? block[index - first] : readAlone(index);
  };
}

/**
 * Joins strings and encodes them a block at a time, which gives their offsets only if each character is one
 * byte. From the first block of which that is untrue, it encodes them one by one.
 */
export class TextWriter implements ValueWriter {
  readonly #type: DataType;
  readonly #packed: PackedBytes;
  #joins = true;
  /** The strings from `#firstPending` on. Their offsets are already set, as if they were ASCII. */
  #pending = '';
  #firstPending = 0;

  constructor(type: DataType, space: WriterSpace) {
    this.#type = type;
    this.#packed = new PackedBytes(type, space);
  }

  write(value: unknown, index: number): void {
    if (typeof value !== 'string') throw wrongKind(this.#type, value, 'a string');
    if (!this.#joins) return this.#encodeAlone(value, index);
    if (!isWellFormed.call(value)) throw this.#loneSurrogate();
    const { length } = (this.#pending += value);
    this.#packed.setEnd(index, this.#packed.used + length);
    if (length > MAX_BLOCK_BYTES) this.#encodePending(index + 1);
  }

  skip(index: number): void {
    this.#packed.setEnd(index, this.#packed.used + this.#pending.length);
  }

  finish(length: number): ColumnParts {
    this.#encodePending(length);
    return this.#packed.finish(length);
  }

  #encodePending(end: number): void {
    const packed = this.#packed;
    const text = this.#pending;
    const first = this.#firstPending;
    const start = packed.used;
    this.#pending = '';
    this.#firstPending = end;
    if (this.#append(text, end) === text.length) return;

    this.#joins = false;
    packed.used = start;
    for (let index = first, from = 0; index < end; index++) {
      const to = packed.offsets[index + 1] - start;
      this.#encodeAlone(text.slice(from, to), index);
      from = to;
    }
  }

  #encodeAlone(text: string, index: number): void {
    const packed = this.#packed;
    const { length } = text;
    if (length > MAX_SHORT_LENGTH) {
      if (!isWellFormed.call(text)) throw this.#loneSurrogate();
      this.#append(text, index + 1);
    } else {
      packed.reserve(3 * length, index + 1);
      packed.used = encodeShort(text, packed.bytes, packed.used);
      if (packed.used < 0) throw this.#loneSurrogate();
    }
    packed.setEnd(index, packed.used);
  }

  /** Returns the size in bytes. */
  #append(text: string, count: number): number {
    const packed = this.#packed;
    // Measuring is a pass over the text: spare it while the longest possible encoding fits.
    if (packed.used + 3 * text.length > packed.bytes.length) packed.reserve(Buffer.byteLength(text), count);
    const size = packed.bytes.write(text, packed.used);
    packed.used += size;
    return size;
  }

  #loneSurrogate(): ColumnError {
    return unwritable(this.#type, 'a string with a lone surrogate');
  }
}
