// Decimals as words in a column, and as exact numbers.
import type { Decimal } from 'apache-arrow';
import { isValid } from '../bits.js';
import { invalid } from '../error.js';
import { typeName } from '../types/names.js';
import { valuesOf, type Column } from './column.js';

/** The unscaled value of a row whose two's complement takes `width` 32-bit words. */
export function readUnscaled(words: Uint32Array, width: number, row: number): bigint {
  let value = BigInt(words[row * width + width - 1] | 0);
  for (let word = width - 2; word >= 0; word--) value = (value << 32n) | BigInt(words[row * width + word]);
  return value;
}

/** Stores a value that is known to fit `width` words. */
export function writeUnscaled(words: Uint32Array, width: number, row: number, value: bigint): void {
  for (let word = 0; word < width; word++, value >>= 32n)
    words[row * width + word] = Number(value & 0xffffffffn);
}

const boundsByPrecision: Uint32Array[] = [];
const BOUND_WORDS = 8;

/**
 * 10^precision, then 10^precision - 1: what a value, or the complement of a negative one, must stay under.
 */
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

/** The number `unscaled` / 10^`scale`. */
export interface ExactNumber {
  readonly unscaled: bigint;
  readonly scale: number;
}

/** Far more than any decimal holds, and little enough to parse at once. */
const MAX_TEXT_LENGTH = 1000;
const EXACT_TEXT = /^([+-]?)(\d*)(?:\.(\d*))?(?:[eE]([+-]?\d{1,3}))?$/;

const powers: bigint[] = [];

/** 10 to a power of 0 or more. */
export const powerOfTen = (exponent: number): bigint => (powers[exponent] ??= 10n ** BigInt(exponent));

/** The number that a text spells, with or without an exponent, if it spells one. */
export function parseExact(text: string): ExactNumber | undefined {
  const match = text.length <= MAX_TEXT_LENGTH ? EXACT_TEXT.exec(text) : null;
  if (!match) return undefined;
  const [, sign, whole, fraction = '', exponent = '0'] = match;
  if (whole === '' && fraction === '') return undefined;
  return { unscaled: BigInt(sign + whole + fraction), scale: fraction.length - Number(exponent) };
}

/** The unscaled value at another scale, unless digits would be lost. */
export function rescale({ unscaled, scale }: ExactNumber, target: number): bigint | undefined {
  if (target >= scale) return unscaled * powerOfTen(target - scale);
  const divisor = powerOfTen(scale - target);
  return unscaled % divisor === 0n ? unscaled / divisor : undefined;
}

/** With no exponent, and as many decimal places as the scale. */
export function formatExact({ unscaled, scale }: ExactNumber): string {
  if (scale <= 0) return String(unscaled * powerOfTen(-scale));
  const digits = String(unscaled < 0n ? -unscaled : unscaled).padStart(scale + 1, '0');
  return `${unscaled < 0n ? '-' : ''}${digits.slice(0, -scale)}.${digits.slice(-scale)}`;
}
