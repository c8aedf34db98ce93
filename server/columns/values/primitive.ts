// Booleans, integers and floats.
import { Precision, type Bool, type Data, type DataType, type Float, type Int } from 'apache-arrow';
import { isSet, setBit } from '../bits.js';
import { unwritable, wrongKind } from '../error.js';
import type { Values } from '../memory.js';
import { bitsOfSlice, type FixedLayout, type Read } from './reader-writer.js';

/** Reads booleans. */
export function readBools(data: Data<Bool>): Read {
  const bits = bitsOfSlice(data.values, data);
  return (index) => isSet(bits, index);
}

/** Takes booleans only. */
export function boolLayout(type: Bool): FixedLayout<Uint8Array> {
  return {
    ArrayType: Uint8Array,
    stride: 1 / 8,
    store(bits, index, value) {
      if (typeof value !== 'boolean') throw wrongKind(type, value, 'a boolean');
      if (value) setBit(bits, index);
    },
  };
}

const MIN_INT64 = -(2n ** 63n);
const MAX_INT64 = 2n ** 63n - 1n;

/** For every type whose buffer holds the JS values themselves. */
export function readElements(data: Data): Read {
  const values = data.values as Values;
  return (index) => values[index];
}

/** Of a type of up to 32 bits. */
export function rangeOf({ bitWidth, isSigned }: Int): readonly [min: number, max: number] {
  return isSigned ? [-(2 ** (bitWidth - 1)), 2 ** (bitWidth - 1) - 1] : [0, 2 ** bitWidth - 1];
}

function notWhole(value: number): string {
  return Number.isFinite(value) ? 'a number with a fraction' : 'a number that is not finite';
}

/** The value, if it is a whole number from `min` to `max`. */
export function checkInteger(type: DataType, value: unknown, min: number, max: number): number {
  if (typeof value !== 'number') throw wrongKind(type, value, 'a number');
  if (!Number.isInteger(value)) throw unwritable(type, notWhole(value));
  if (value < min || value > max) throw unwritable(type, `a number out of its range, ${min} to ${max}`);
  return value;
}

/** The value as a bigint, if it is one or a safe integer, from `min` to `max`. */
export function checkBigInt(type: DataType, value: unknown, min = MIN_INT64, max = MAX_INT64): bigint {
  if (typeof value === 'number' && !Number.isSafeInteger(value)) {
    throw unwritable(type, Number.isInteger(value) ? 'a number beyond 2^53; use a bigint' : notWhole(value));
  }
  if (typeof value !== 'bigint' && typeof value !== 'number') {
    throw wrongKind(type, value, 'a bigint or a safe integer');
  }
  const exact = BigInt(value);
  if (exact < min || exact > max) throw unwritable(type, `a value out of its range, ${min} to ${max}`);
  return exact;
}

/** Takes whole numbers in the type's range. */
export function integerLayout(type: Int): FixedLayout {
  if (type.bitWidth === 64) return bigIntLayout(type, type.isSigned);
  const [min, max] = rangeOf(type);
  return {
    ArrayType: type.ArrayType,
    store(values, index, value) {
      values[index] = checkInteger(type, value, min, max);
    },
  };
}

/** Takes bigints and safe integers that fit 64 bits. */
export function bigIntLayout(type: DataType, isSigned = true): FixedLayout {
  const [min, max] = isSigned ? [MIN_INT64, MAX_INT64] : [0n, 2n ** 64n - 1n];
  return {
    ArrayType: isSigned ? BigInt64Array : BigUint64Array,
    store(values, index, value) {
      values[index] = checkBigInt(type, value, min, max);
    },
  };
}

const HALF_SIGN = 0x8000;
const HALF_INFINITY = 0x7c00;
const HALF_NAN = 0x7e00;
/** Half way from the largest Float16 to the next power of two. */
const HALF_OVERFLOW = 65520;

function fromHalf(bits: number): number {
  const exponent = (bits >> 10) & 0x1f;
  const fraction = bits & 0x3ff;
  const sign = bits & HALF_SIGN ? -1 : 1;
  if (exponent === 0x1f) return fraction === 0 ? sign * Infinity : NaN;
  return sign * (exponent === 0 ? fraction : (0x400 + fraction) * (1 << (exponent - 1))) * 2 ** -24;
}

/** Rounds to the nearest, and a tie to the even one, which apache-arrow's own conversion does not. */
function toHalf(value: number): number {
  if (Number.isNaN(value)) return HALF_NAN;
  const sign = value < 0 || Object.is(value, -0) ? HALF_SIGN : 0;
  if (!Number.isFinite(value)) return sign | HALF_INFINITY;
  let steps = Math.abs(value) * 2 ** 24;
  let exponent = 0;
  for (; steps >= 0x800; exponent++) steps /= 2;
  const below = Math.floor(steps);
  const roundsUp = steps - below > 0.5 || (steps - below === 0.5 && below % 2 === 1);
  return sign | ((exponent << 10) + below + Number(roundsUp));
}

/** Reads floats of any width as numbers. */
export function readFloats(data: Data<Float>): Read {
  const { type, values } = data;
  return type.precision === Precision.HALF ? (index) => fromHalf(values[index]) : readElements(data);
}

/** Takes any number, rounded to the type's precision, unless a finite one would become infinite. */
export function floatLayout(type: Float): FixedLayout {
  const isHalf = type.precision === Precision.HALF;
  const isSingle = type.precision === Precision.SINGLE;
  return {
    ArrayType: type.ArrayType,
    store(values, index, value) {
      if (typeof value !== 'number') throw wrongKind(type, value, 'a number');
      const overflows = isHalf
        ? Math.abs(value) >= HALF_OVERFLOW
        : isSingle && !Number.isFinite(Math.fround(value));
      if (overflows && Number.isFinite(value)) throw unwritable(type, 'a number out of its range');
      values[index] = isHalf ? toHalf(value) : value;
    },
  };
}
