// Binaries, as Uint8Arrays.
import { isUint8Array } from 'node:util/types';
import type { Data, DataType, FixedSizeBinary } from 'apache-arrow';
import { unwritable, wrongKind } from '../error.js';
import type { ColumnParts } from '../layout/column.js';
import type { FixedLayout, Read, ValueWriter, WriterSpace } from './reader-writer.js';
import { PackedBytes, locateBytes, plainBytes } from './variable-width.js';

function checkBytes(type: DataType, value: unknown): Uint8Array {
  if (!isUint8Array(value)) throw wrongKind(type, value, 'a Uint8Array');
  return value;
}

/** Reads each value as a Uint8Array of its own. */
export function readBinaries(data: Data): Read {
  const bytesAt = locateBytes(data);
  return (index) => bytesAt(index).slice();
}

/** Takes Uint8Arrays, for a binary type of variable width. */
export class BinaryWriter implements ValueWriter {
  readonly #type: DataType;
  readonly #packed: PackedBytes;

  constructor(type: DataType, space: WriterSpace) {
    this.#type = type;
    this.#packed = new PackedBytes(type, space);
  }

  write(value: unknown, index: number): void {
    const bytes = checkBytes(this.#type, value);
    const packed = this.#packed;
    packed.reserve(bytes.length, index + 1);
    packed.bytes.set(bytes, packed.used);
    packed.used += bytes.length;
    packed.setEnd(index, packed.used);
  }

  skip(index: number): void {
    this.#packed.setEnd(index, this.#packed.used);
  }

  finish(length: number): ColumnParts {
    return this.#packed.finish(length);
  }
}

/** Reads each value as a Uint8Array of its own. */
export function readFixedBinaries({ type: { byteWidth }, values }: Data<FixedSizeBinary>): Read {
  const bytes = plainBytes(values);
  return (index) => bytes.slice(byteWidth * index, byteWidth * (index + 1));
}

/** Takes Uint8Arrays of exactly the type's width. */
export function fixedBinaryLayout(type: FixedSizeBinary): FixedLayout<Uint8Array> {
  return {
    ArrayType: Uint8Array,
    stride: type.byteWidth,
    store(values, index, value) {
      const bytes = checkBytes(type, value);
      if (bytes.length !== type.byteWidth) throw unwritable(type, `${bytes.length} bytes`);
      values.set(bytes, type.byteWidth * index);
    },
  };
}
