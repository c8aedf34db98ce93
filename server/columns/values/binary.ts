import { isUint8Array } from 'node:util/types';
import type { Data, DataType, FixedSizeBinary } from 'apache-arrow';
import type { FixedLayout } from './fixed-writer.js';
import type { Buffers, Read, ValueWriter } from './layout.js';
import type { Room } from './memory.js';
import { unwritable, wrongKind } from './misfit.js';
import { PackedBytes, locateBytes, plainBytes } from './variable-width.js';

function checkBytes(type: DataType, value: unknown): Uint8Array {
  if (!isUint8Array(value)) throw wrongKind(type, value, 'a Uint8Array');
  return value;
}

export function readBinaries(data: Data): Read {
  const bytesAt = locateBytes(data);
  return (index) => bytesAt(index).slice();
}

export class BinaryWriter implements ValueWriter {
  readonly #type: DataType;
  readonly #packed: PackedBytes;

  constructor(type: DataType, room: Room) {
    this.#type = type;
    this.#packed = new PackedBytes(type, room);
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

  finish(length: number): Buffers {
    return this.#packed.finish(length);
  }
}

export function readFixedBinaries({ type: { byteWidth }, values }: Data<FixedSizeBinary>): Read {
  const bytes = plainBytes(values);
  return (index) => bytes.slice(byteWidth * index, byteWidth * (index + 1));
}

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
