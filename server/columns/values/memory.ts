import type { Values } from './layout.js';

export interface ArrayType<T extends Values> {
  readonly BYTES_PER_ELEMENT: number;
  new (length: number): T;
  new (buffer: ArrayBuffer, byteOffset: number, length: number): T;
}

/**
 * Where writers get their buffers. A new one for each batch costs more, in page faults and collection, than a
 * simple function does, so a caller that knows when a column is finished with can use the same bytes again.
 */
export class Memory {
  readonly #bytes: Uint8Array<ArrayBuffer>;
  #used = 0;

  /** @param size Past this many bytes, buffers are new ones. */
  constructor(size: number) {
    this.#bytes = new Uint8Array(size);
  }

  /** Spoils every column that was written here. */
  recycle(): this {
    this.#used = 0;
    return this;
  }

  zeros<T extends Values>(Elements: ArrayType<T>, length: number): T {
    const size = length * Elements.BYTES_PER_ELEMENT;
    const start = this.#take(size);
    if (start === undefined) return new Elements(length);
    return new Elements(this.#bytes.fill(0, start, start + size).buffer, start, length);
  }

  /** With anything in it. */
  scratch(size: number): Buffer {
    const start = this.#take(size);
    return start === undefined ? Buffer.allocUnsafeSlow(size) : Buffer.from(this.#bytes.buffer, start, size);
  }

  #take(size: number): number | undefined {
    const start = this.#used;
    if (start + size >= this.#bytes.length) return undefined;
    this.#used += 8 * Math.ceil(size / 8);
    return start;
  }
}

export const NEW_MEMORY = new Memory(0);

/** What a writer starts with. */
export interface Room {
  /** The length to expect. A column may grow past it. */
  readonly capacity: number;
  readonly memory: Memory;
}
