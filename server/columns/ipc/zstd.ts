import type { ZSTDDecoder } from 'zstddec';
import { malformed } from './flatbuffer.js';

let decoder: ZSTDDecoder | undefined;

/** The decoder is WebAssembly, loaded when first needed: await `loadZstd`, then read the message again. */
export class ZstdNotLoaded extends Error {}

export async function loadZstd(): Promise<void> {
  const loading = new (await import('zstddec')).ZSTDDecoder();
  await loading.init();
  decoder = loading;
}

/** Decompresses frames that must come to exactly `size` bytes, which is above 0. */
export function decompressZstd(input: Uint8Array, size: number): Uint8Array {
  if (!decoder) throw new ZstdNotLoaded();
  // A failure shows as an empty result.
  const output = decoder.decode(input, size);
  if (output.length !== size) throw malformed('a buffer is not valid Zstandard, or not of its stated size');
  return output;
}
