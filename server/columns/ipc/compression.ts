// The two codecs of IPC buffers: LZ4 and Zstandard.
import type { ZSTDDecoder } from 'zstddec';
import { malformed } from '../../protocol/index.js';
import { ColumnError } from '../error.js';

// The LZ4 frame format. Written here because the JavaScript decoders check no bounds: they turn corrupt input
// into zeros, and can be made to loop 255 times for each byte. Checksums are skipped, as for plain bodies.

const LZ4_MAGIC = 0x184d2204;
const LZ4_FLAG = { dictionary: 0x01, contentChecksum: 0x04, contentSize: 0x08, blockChecksum: 0x10 } as const;
const LZ4_VERSION = { mask: 0xc0, supported: 0x40 } as const;
const MIN_MATCH = 4;
const LONG_LITERAL = 64;

const corrupt = (): Error => malformed('a buffer is not valid LZ4, or not of its stated size');

class Lz4Reader {
  at = 0;
  written = 0;

  constructor(
    private readonly input: Uint8Array,
    private readonly output: Uint8Array,
  ) {}

  frame(): void {
    if (this.word() !== LZ4_MAGIC) throw corrupt();
    const flags = this.input[this.skip(2)];
    if ((flags & LZ4_VERSION.mask) !== LZ4_VERSION.supported || flags & LZ4_FLAG.dictionary) throw corrupt();
    this.skip(flags & LZ4_FLAG.contentSize ? 9 : 1);
    for (let word = this.word(); word !== 0; word = this.word()) {
      const size = word & 0x7fffffff;
      if (this.at + size > this.input.length) throw corrupt();
      if (word < 0) this.literals(size, this.at + size);
      else this.block(this.at + size);
      if (flags & LZ4_FLAG.blockChecksum) this.skip(4);
    }
    if (flags & LZ4_FLAG.contentChecksum) this.skip(4);
  }

  private skip(size: number): number {
    if (this.at + size > this.input.length) throw corrupt();
    return (this.at += size) - size;
  }

  private word(): number {
    const [{ input }, at] = [this, this.skip(4)];
    return input[at] | (input[at + 1] << 8) | (input[at + 2] << 16) | (input[at + 3] << 24);
  }

  /** A token's four bits of length, and the bytes that extend them. */
  private length(nibble: number): number {
    let length = nibble;
    for (let more = nibble === 15 ? 255 : 0; more === 255; length += more) more = this.input[this.skip(1)];
    return length;
  }

  private literals(size: number, end: number): void {
    const { input, output, at, written } = this;
    if (at + size > end || written + size > output.length) throw corrupt();
    if (size > LONG_LITERAL) output.set(input.subarray(at, at + size), written);
    else for (let index = 0; index < size; index++) output[written + index] = input[at + index];
    this.at += size;
    this.written += size;
  }

  private block(end: number): void {
    const { input, output } = this;
    while (this.at < end) {
      const token = input[this.at++];
      this.literals(this.length(token >> 4), end);
      if (this.at === end) return;
      const at = this.skip(2);
      const distance = input[at] | (input[at + 1] << 8);
      const size = this.length(token & 15) + MIN_MATCH;
      const { written } = this;
      if (distance === 0 || distance > written || written + size > output.length) throw corrupt();
      // Byte by byte, because a match may overlap what it produces.
      for (let index = written; index < written + size; index++) output[index] = output[index - distance];
      this.written += size;
    }
    throw corrupt();
  }
}

/** Decompresses frames that must come to exactly `size` bytes. */
export function decompressLz4(input: Uint8Array, size: number): Uint8Array {
  const output = new Uint8Array(size);
  const reader = new Lz4Reader(input, output);
  while (reader.at < input.length) reader.frame();
  if (reader.written !== size) throw corrupt();
  return output;
}

let decoder: ZSTDDecoder | undefined;

/** The decoder is WebAssembly, loaded when first needed: after `zstdNotLoaded`, await this and read again. */
export async function loadZstd(): Promise<void> {
  const loading = new (await import('zstddec')).ZSTDDecoder();
  await loading.init();
  decoder = loading;
}

/** Decompresses frames that must come to exactly `size` bytes, which is above 0. */
export function decompressZstd(input: Uint8Array, size: number): Uint8Array {
  if (!decoder) throw new ColumnError('zstdNotLoaded', 'a compressed batch; send it plain');
  // A failure shows as an empty result.
  const output = decoder.decode(input, size);
  if (output.length !== size) throw malformed('a buffer is not valid Zstandard, or not of its stated size');
  return output;
}
