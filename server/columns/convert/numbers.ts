// Conversions between integers, floats and decimals.
import { Precision, Type, util, type DataType, type Decimal, type Float, type Int } from 'apache-arrow';
import { isValid } from '../bits.js';
import { inexact } from '../error.js';
import { allocateValues, makeColumn, valuesOf, withType, wordsOf, type Column } from '../layout/column.js';
import {
  formatExact,
  parseExact,
  powerOfTen,
  readUnscaled,
  rescale,
  writeUnscaled,
  type ExactNumber,
} from '../layout/decimal.js';
import type { Values } from '../memory.js';
import { known } from '../types/data-type.js';
import type { Conversion, ConversionOptions } from './plan.js';

/** A float as itself; anything else exactly. */
type Numeric = number | ExactNumber;
/** Stores a value, or returns false if the type cannot hold it. */
type Store = (row: number, value: Numeric) => boolean;

/** Whether it is an integer, float or decimal type. */
export const isNumeric = ({ typeId }: DataType): boolean =>
  typeId === Type.Int || typeId === Type.Float || typeId === Type.Decimal;

const valueBits = ({ bitWidth, isSigned }: Int): number => (isSigned ? bitWidth - 1 : bitWidth);

/** Whether every value of one numeric type is a value of the other. */
function widens(given: DataType, declared: DataType): boolean {
  const [from, to] = [known(given), known(declared)];
  if (from.typeId === Type.Float) return to.typeId === Type.Float && to.precision >= from.precision;
  if (from.typeId === Type.Decimal) {
    return (
      to.typeId === Type.Decimal &&
      to.scale >= from.scale &&
      to.precision - to.scale >= from.precision - from.scale
    );
  }
  const integer = given as Int;
  if (to.typeId === Type.Float) return integer.bitWidth <= 8 << to.precision;
  if (to.typeId === Type.Decimal) {
    return to.scale >= 0 && to.precision - to.scale >= String(1n << BigInt(valueBits(integer))).length;
  }
  return (
    ((declared as Int).isSigned || !integer.isSigned) && valueBits(declared as Int) >= valueBits(integer)
  );
}

/** Reads the rows of a numeric column without rounding. */
export function numberReader(column: Column): (row: number) => Numeric {
  const [type, values] = [known(column.type), valuesOf(column)];
  if (type.typeId === Type.Decimal) {
    return (row) => ({
      unscaled: readUnscaled(values as Uint32Array, type.bitWidth / 32, row),
      scale: type.scale,
    });
  }
  if (type.typeId !== Type.Float) return (row) => ({ unscaled: BigInt(values[row]), scale: 0 });
  return type.precision === Precision.HALF
    ? (row) => util.uint16ToFloat64(values[row] as number)
    : (row) => values[row] as number;
}

/** Stores integers of the width of `values`. */
export function integerStore(
  values: Values,
  isSigned: boolean,
): (row: number, value: bigint | undefined) => boolean {
  const bits = values.BYTES_PER_ELEMENT * 8;
  return (row, value) => {
    if (
      value === undefined ||
      (isSigned ? BigInt.asIntN(bits, value) : BigInt.asUintN(bits, value)) !== value
    )
      return false;
    values[row] = bits === 64 ? value : Number(value);
    return true;
  };
}

function toInteger(value: Numeric): bigint | undefined {
  if (typeof value !== 'number') return rescale(value, 0);
  return Number.isInteger(value) ? BigInt(value) : undefined;
}

/** A whole number must be the float exactly; a fraction must be the float's shortest spelling. */
function toFloat(value: Numeric): number | undefined {
  if (typeof value === 'number') return value;
  const float = Number(formatExact(value));
  const whole = rescale(value, 0);
  if (whole !== undefined) return toInteger(float) === whole ? float : undefined;
  const spelled = parseExact(String(float));
  return spelled && rescale(spelled, value.scale) === value.unscaled ? float : undefined;
}

function floatStore(values: Values, { precision }: Float): Store {
  const isHalf = precision === Precision.HALF;
  return (row, value) => {
    const float = toFloat(value);
    if (float === undefined) return false;
    values[row] = isHalf ? util.float64ToUint16(float) : float;
    return Object.is(isHalf ? util.uint16ToFloat64(values[row]) : values[row], float);
  };
}

function decimalStore(values: Values, { precision, scale, bitWidth }: Decimal): Store {
  const bound = powerOfTen(precision);
  return (row, value) => {
    const exact = typeof value === 'number' ? parseExact(String(value)) : value;
    const unscaled = exact && rescale(exact, scale);
    if (unscaled === undefined || unscaled >= bound || unscaled <= -bound) return false;
    writeUnscaled(values as Uint32Array, bitWidth / 32, row, unscaled);
    return true;
  };
}

function numberStore(values: Values, type: DataType): Store {
  if (type.typeId === Type.Float) return floatStore(values, type as Float);
  if (type.typeId === Type.Decimal) return decimalStore(values, type as Decimal);
  const store = integerStore(values, (type as Int).isSigned);
  return (row, value) => store(row, toInteger(value));
}

/** The general conversion to a numeric type: each value is read, and checked as it is stored. */
export function convertEach(
  to: DataType,
  reader: (column: Column) => (row: number) => Numeric | undefined,
): Conversion {
  return (column, budget) => {
    const values = allocateValues(to, column.length, budget);
    const [read, store] = [reader(column), numberStore(values, to)];
    for (let row = 0; row < column.length; row++) {
      if (!isValid(column.nullBitmap, row)) continue;
      const value = read(row);
      if (value === undefined || !store(row, value)) throw inexact(to, row);
    }
    return makeColumn(to, column.length, column, { values });
  };
}

/** Resizes two's complement numbers that are known to fit: 64-bit integers, and decimals of one scale. */
function resizeWords(to: DataType, signed: boolean): Conversion {
  return (column, budget) => {
    const given = valuesOf(column);
    const from = given.BYTES_PER_ELEMENT < 4 ? new Int32Array(given as Int16Array) : wordsOf(given);
    const values = allocateValues(to, column.length, budget);
    const words = wordsOf(values);
    const [fromWidth, toWidth] = [from.length / column.length, words.length / column.length];
    for (let source = 0, target = 0; target < words.length; source += fromWidth, target += toWidth) {
      const extension = signed ? from[source + fromWidth - 1] >> 31 : 0;
      for (let word = 0; word < toWidth; word++)
        words[target + word] = word < fromWidth ? from[source + word] : extension;
    }
    return makeColumn(to, column.length, column, { values });
  };
}

/** The common widenings, at typed-array speed. */
function planFastWidening(given: DataType, declared: DataType): Conversion | undefined {
  const [from, to] = [known(given), known(declared)];
  if (from.typeId === Type.Decimal && to.typeId === Type.Decimal && from.scale === to.scale) {
    return from.bitWidth === to.bitWidth
      ? (column) => withType(column, declared)
      : resizeWords(declared, true);
  }
  if (to.typeId === Type.Int && to.bitWidth === 64) return resizeWords(declared, (given as Int).isSigned);
  const isNative = (type: typeof from): boolean =>
    type.typeId === Type.Int || (type.typeId === Type.Float && type.precision !== Precision.HALF);
  if (!isNative(from) || !isNative(to)) return undefined;
  return (column, budget) => {
    const values = allocateValues(declared, column.length, budget) as Float64Array;
    values.set(valuesOf(column) as Int32Array);
    return makeColumn(declared, column.length, column, { values });
  };
}

/** Between two different numeric types. */
export function planNumbers(
  from: DataType,
  to: DataType,
  { narrowing }: ConversionOptions,
): Conversion | undefined {
  if (widens(from, to)) return planFastWidening(from, to) ?? convertEach(to, numberReader);
  return narrowing ? convertEach(to, numberReader) : undefined;
}
