import type { Data, DataType, Int } from 'apache-arrow';
import type { FixedLayout } from './fixed-writer.js';
import type { Read, Values } from './layout.js';
import { unwritable, wrongKind } from './misfit.js';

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

export function checkInteger(type: DataType, value: unknown, min: number, max: number): number {
  if (typeof value !== 'number') throw wrongKind(type, value, 'a number');
  if (!Number.isInteger(value)) throw unwritable(type, notWhole(value));
  if (value < min || value > max) throw unwritable(type, `a number out of its range, ${min} to ${max}`);
  return value;
}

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

export function bigIntLayout(type: DataType, isSigned = true): FixedLayout {
  const [min, max] = isSigned ? [MIN_INT64, MAX_INT64] : [0n, 2n ** 64n - 1n];
  return {
    ArrayType: isSigned ? BigInt64Array : BigUint64Array,
    store(values, index, value) {
      values[index] = checkBigInt(type, value, min, max);
    },
  };
}
