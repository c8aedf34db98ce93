// A call into Node's codecs costs more than a short string's own bytes, so strings cross in blocks.
import { isAscii, isUtf8 } from 'node:buffer';

/** A string cut from a block keeps the block alive, so blocks are small. */
export const MAX_BLOCK_BYTES = 16 * 1024;

const units = new Uint16Array(MAX_BLOCK_BYTES);
const unitBytes = Buffer.from(units.buffer);
const lowBytes = Buffer.allocUnsafeSlow(MAX_BLOCK_BYTES);

type Offsets = Int32Array | Float64Array;

function isContinuation(byte: number): boolean {
  return (byte & 0xc0) === 0x80;
}

/** Strings `first` to `end`, or nothing if their bytes are too many or not all valid. */
export function decodeBlock(bytes: Buffer, offsets: Offsets, first: number, end: number): string[] {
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
function decodeMultibyte(block: Buffer, offsets: Offsets, first: number, end: number): string[] {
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

  // V8 works several times faster on strings of one byte a character: keep a wide neighbour from widening them.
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

/** Turns `ends`, counted in the UTF-16 units of the text from `start` to `stop`, into offsets in `bytes`. */
export function unitsToBytes(bytes: Buffer, start: number, stop: number, ends: Int32Array): void {
  const view = new DataView(bytes.buffer, bytes.byteOffset, stop);
  let at = start;
  let counted = 0;
  for (let index = 0; index < ends.length; index++) {
    const wanted = ends[index];
    // Four bytes start at most five units: one for each that is no continuation, and two for an astral lead.
    while (counted + 5 <= wanted) {
      const word = view.getInt32(at, true);
      const starts = ((~word | (word << 1)) >>> 7) & 0x01010101;
      const astrals = ((word & (word << 1) & (word << 2) & (word << 3)) >>> 7) & 0x01010101;
      counted += Math.imul(starts + astrals, 0x01010101) >>> 24;
      at += 4;
    }
    for (; counted < wanted; at++) {
      if (!isContinuation(bytes[at])) counted += bytes[at] >= 0xf0 ? 2 : 1;
    }
    while (at < stop && isContinuation(bytes[at])) at++;
    ends[index] = at;
  }
}
