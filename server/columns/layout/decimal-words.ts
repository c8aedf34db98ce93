import type { Decimal } from 'apache-arrow';
import { typeName } from '../types/type-name.js';
import { isValid } from './bits.js';
import { type Column, valuesOf } from './column.js';
import { invalid } from './column-error.js';

/** The unscaled value of a row whose two's complement takes `width` 32-bit words. */
export function readUnscaled(words: Uint32Array, width: number, row: number): bigint {
  let value = BigInt(words[row * width + width - 1] | 0);
  for (let word = width - 2; word >= 0; word--) value = (value << 32n) | BigInt(words[row * width + word]);
  return value;
}

export function writeUnscaled(words: Uint32Array, width: number, row: number, value: bigint): void {
  for (let word = 0; word < width; word++, value >>= 32n)
    words[row * width + word] = Number(value & 0xffffffffn);
}

const boundsByPrecision: Uint32Array[] = [];
const BOUND_WORDS = 8;

/** 10^precision, then 10^precision - 1: what a value, or the complement of a negative one, must stay under. */
function boundsFor(precision: number): Uint32Array {
  if (!boundsByPrecision[precision]) {
    const bounds = (boundsByPrecision[precision] = new Uint32Array(2 * BOUND_WORDS));
    writeUnscaled(bounds, BOUND_WORDS, 0, 10n ** BigInt(precision));
    writeUnscaled(bounds, BOUND_WORDS, 1, 10n ** BigInt(precision) - 1n);
  }
  return boundsByPrecision[precision];
}

/** Fails if a value has more digits than its type's precision. */
export function checkPrecision(column: Column): void {
  const type = column.type as Decimal;
  const words = valuesOf(column) as Uint32Array;
  const width = type.bitWidth / 32;
  const bounds = boundsFor(type.precision);
  for (let row = 0, at = 0; row < column.length; row++, at += width) {
    const sign = words[at + width - 1] >> 31;
    const bound = sign & BOUND_WORDS;
    let word = width - 1;
    while (word > 0 && (words[at + word] ^ sign) >>> 0 === bounds[bound + word]) word--;
    if ((words[at + word] ^ sign) >>> 0 >= bounds[bound + word] && isValid(column.nullBitmap, row)) {
      throw invalid(`a value with more digits than ${typeName(type)} holds`, row);
    }
  }
}
