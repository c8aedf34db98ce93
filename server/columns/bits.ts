// Bitmaps in Arrow's order: bit 0 is the lowest bit of the first byte.

/** The bytes that hold this many bits. */
export const bitmapBytes = (bits: number): number => Math.ceil(bits / 8);

/** Whether a bit is 1. */
export const isSet = (bitmap: Uint8Array, bit: number): boolean =>
  ((bitmap[bit >> 3] >> (bit & 7)) & 1) === 1;

/** Whether a row has a value. An empty bitmap means that every row does. */
export const isValid = (bitmap: Uint8Array, row: number): boolean =>
  bitmap.length === 0 || isSet(bitmap, row);

/** Makes a bit 1. */
export function setBit(bitmap: Uint8Array, bit: number): void {
  bitmap[bit >> 3] |= 1 << (bit & 7);
}

const ONES = new Uint8Array(256);
for (let byte = 1; byte < 256; byte++) ONES[byte] = ONES[byte >> 1] + (byte & 1);

/** How many of the first `bits` bits are 1. */
export function countSet(bitmap: Uint8Array, bits: number): number {
  const whole = bits >> 3;
  let count = bits & 7 ? ONES[bitmap[whole] & ((1 << (bits & 7)) - 1)] : 0;
  for (let index = 0; index < whole; index++) count += ONES[bitmap[index]];
  return count;
}

/** The `bits` bits from `start` on, moved to the front; shared with `bitmap` if they start on a byte. */
export function sliceBits(bitmap: Uint8Array, start: number, bits: number): Uint8Array {
  const [first, shift, size] = [start >> 3, start & 7, bitmapBytes(bits)];
  if (shift === 0)
    return first === 0 && size === bitmap.length ? bitmap : bitmap.subarray(first, first + size);
  const moved = new Uint8Array(size);
  for (let index = 0; index < size; index++) {
    moved[index] = (bitmap[first + index] >> shift) | ((bitmap[first + index + 1] ?? 0) << (8 - shift));
  }
  return moved;
}

/** A bitmap of `length` bits, set where `holds` says. */
export function bitsWhere(length: number, holds: (index: number) => boolean): Uint8Array {
  const bits = new Uint8Array(bitmapBytes(length));
  for (let index = 0; index < length; index++) if (holds(index)) setBit(bits, index);
  return bits;
}

/** A new bitmap, set where both are. */
export function bothBits(first: Uint8Array, second: Uint8Array): Uint8Array {
  const both = new Uint8Array(Math.min(first.length, second.length));
  for (let at = 0; at < both.length; at++) both[at] = first[at] & second[at];
  return both;
}
