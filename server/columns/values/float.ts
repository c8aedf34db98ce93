import { Precision, type Data, type Float } from 'apache-arrow';
import type { FixedLayout } from './fixed-writer.js';
import { readElements } from './integer.js';
import type { Read } from './layout.js';
import { unwritable, wrongKind } from './misfit.js';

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

export function readFloats(data: Data<Float>): Read {
  const { type, values } = data;
  return type.precision === Precision.HALF ? (index) => fromHalf(values[index]) : readElements(data);
}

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
