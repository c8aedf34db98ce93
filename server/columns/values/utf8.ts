// A call into Node's codecs costs more than a short string's own bytes, so strings cross in blocks.
import { isAscii, isUtf8 } from 'node:buffer';
import type { NumericOffsets } from './reader-writer.js';

/** A string cut from a block keeps the block alive, so blocks are small. */
export const MAX_BLOCK_BYTES = 16 * 1024;

const units = new Uint16Array(MAX_BLOCK_BYTES);
const unitBytes = Buffer.from(units.buffer);
const lowBytes = Buffer.allocUnsafeSlow(MAX_BLOCK_BYTES);

/** Strings `first` to `end`, or nothing if their bytes are too many or not all valid. */
export function decodeBlock(bytes: Buffer, offsets: NumericOffsets, first: number, end: number): string[] {
  const base = offsets[first];
  if (offsets[end] - base > MAX_BLOCK_BYTES) return [];
  const block = bytes.subarray(base, offsets[end]);
  if (!isAscii(block)) return isUtf8(block) ? decodeMultibyte(block, offsets, first, end) : [];
  const text = block.toString('latin1');
  const strings = new Array<string>(end - first);
  for (let index = first; index < end; index++) {
    strings[index - first] = text.slice(offsets[index] - base, offsets[index + 1] - base);
  }
  return strings;
}

/** One pass yields the UTF-16 and each string's place in it, sooner than Node yields the UTF-16 alone. */
function decodeMultibyte(block: Buffer, offsets: NumericOffsets, first: number, end: number): string[] {
  const ends = new Array<number>(end - first);
  const isWide = new Array<boolean>(end - first);
  let wideCount = 0;
  let at = 0;
  let length = 0;
  for (let index = first; index < end; index++) {
    const stop = (offsets[index + 1] - offsets[first]) | 0;
    let seen = 0;
    while (at < stop) {
      let code = block[at++];
      if (code >= 0x80) {
        if (code < 0xe0) code = ((code & 0x1f) << 6) | (block[at++] & 0x3f);
        else {
          code = ((code & 0x0f) << 12) | ((block[at] & 0x3f) << 6) | (block[at + 1] & 0x3f);
          at += 2;
          if (block[at - 3] >= 0xf0) {
            code = ((code << 6) | (block[at++] & 0x3f)) - 0x10000;
            units[length++] = 0xd800 | (code >> 10);
            code = 0xdc00 | (code & 0x3ff);
          }
        }
        seen |= code;
      }
      units[length++] = code;
    }
    if (at !== stop) return [];
    ends[index - first] = length;
    isWide[index - first] = seen > 0xff;
    if (seen > 0xff) wideCount++;
  }

  // V8 works several times faster on strings of one byte a character: keep a wide neighbour from widening
  // them.
  const wide = wideCount > 0 ? unitBytes.toString('utf16le', 0, 2 * length) : '';
  let narrow = '';
  if (wideCount < ends.length) {
    lowBytes.set(units.subarray(0, length));
    narrow = lowBytes.toString('latin1', 0, length);
  }
  return ends.map((stop, index) =>
    (isWide[index] ? wide : narrow).slice(index > 0 ? ends[index - 1] : 0, stop),
  );
}

/** Needs room for three bytes a UTF-16 unit. Returns where the text ends, or -1 at a lone surrogate. */
export function encodeShort(text: string, bytes: Uint8Array, start: number): number {
  let at = start;
  for (let unit = 0, length = text.length; unit < length; unit++) {
    let code = text.charCodeAt(unit);
    if (code < 0x80) {
      bytes[at++] = code;
      continue;
    }
    if (code < 0x800) bytes[at++] = 0xc0 | (code >> 6);
    else {
      if ((code & 0xf800) !== 0xd800) bytes[at++] = 0xe0 | (code >> 12);
      else {
        const low = ++unit < length ? text.charCodeAt(unit) : 0;
        if (code >= 0xdc00 || (low & 0xfc00) !== 0xdc00) return -1;
        code = 0x10000 + ((code & 0x3ff) << 10) + (low & 0x3ff);
        bytes[at++] = 0xf0 | (code >> 18);
        bytes[at++] = 0x80 | ((code >> 12) & 0x3f);
      }
      bytes[at++] = 0x80 | ((code >> 6) & 0x3f);
    }
    bytes[at++] = 0x80 | (code & 0x3f);
  }
  return at;
}
