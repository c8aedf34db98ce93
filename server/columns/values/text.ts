/// <reference lib="es2024.string" />
import { constants, isUtf8 } from 'node:buffer';
import type { Data, DataType } from 'apache-arrow';
import { offsetsOf, type Buffers, type Read, type ValueWriter } from './layout.js';
import { Misfit, unreadable, unwritable, wrongKind } from './misfit.js';
import { MAX_BLOCK_BYTES, decodeBlock, unitsToBytes } from './utf8.js';
import { PackedBytes, isViewType, locateBytes } from './variable-width.js';

const BLOCK_STRINGS = 128;

function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

/** Unlike TextDecoder, Buffer keeps a leading U+FEFF. */
function decodeOne(type: DataType, bytes: Uint8Array): string {
  if (bytes.length > constants.MAX_STRING_LENGTH) throw unreadable(type, `${bytes.length} bytes`);
  if (!isUtf8(bytes)) throw new Misfit('is not valid UTF-8; declare a binary type to take any bytes');
  return asBuffer(bytes).toString();
}

export function readTexts(data: Data): Read {
  const type = data.type as DataType;
  let bytesAt: ((index: number) => Uint8Array) | undefined;
  const readAlone = (index: number): string => decodeOne(type, (bytesAt ??= locateBytes(data))(index));
  if (isViewType(type)) return readAlone;

  const bytes = asBuffer(data.values as Uint8Array);
  const offsets = offsetsOf(data);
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

export class TextWriter implements ValueWriter {
  readonly #type: DataType;
  readonly #packed: PackedBytes;
  /** The strings from `#firstPending` on. Until they are encoded, their offsets count within this text. */
  #pending = '';
  #firstPending = 0;

  constructor(type: DataType, capacity: number) {
    this.#type = type;
    this.#packed = new PackedBytes(type, capacity);
  }

  write(value: unknown, index: number): void {
    if (typeof value !== 'string') throw wrongKind(this.#type, value, 'a string');
    if (!value.isWellFormed()) throw unwritable(this.#type, 'a string with a lone surrogate');
    if (this.#pending.length + value.length > MAX_BLOCK_BYTES) this.#encode(index);
    this.#pending += value;
    this.#packed.setEnd(index, this.#pending.length);
  }

  skip(index: number): void {
    this.#packed.setEnd(index, this.#pending.length);
  }

  finish(length: number): Buffers {
    this.#encode(length);
    return this.#packed.finish(length);
  }

  #encode(end: number): void {
    const packed = this.#packed;
    const text = this.#pending;
    const start = packed.used;
    const ends = packed.offsets.subarray(this.#firstPending + 1, end + 1);
    // Measuring is a pass over the text: spare it while the longest possible encoding fits.
    if (start + 3 * text.length > packed.bytes.length) packed.reserve(Buffer.byteLength(text), end);
    const size = packed.bytes.write(text, start);
    packed.used += size;
    if (size === text.length) for (let index = 0; index < ends.length; index++) ends[index] += start;
    else unitsToBytes(packed.bytes, start, packed.used, ends);
    this.#pending = '';
    this.#firstPending = end;
  }
}
