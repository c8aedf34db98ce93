// Conversions between the units of dates, times, timestamps, durations and intervals.
import { DateUnit, IntervalUnit, Type, type DataType, type Interval } from 'apache-arrow';
import { isValid } from '../bits.js';
import { inexact } from '../error.js';
import { allocateValues, makeColumn, valuesOf, withType, wordsOf } from '../layout/column.js';
import { MS_PER_DAY, NS_PER_MS, known } from '../types/data-type.js';
import { integerStore } from './numbers.js';
import type { Conversion, ConversionOptions } from './plan.js';

/** How many of a type's units make one of the coarsest unit of its kind. */
function fineness(dataType: DataType): bigint {
  const type = known(dataType);
  if (type.typeId === Type.Date) return type.unit === DateUnit.DAY ? 1n : BigInt(MS_PER_DAY);
  return 'unit' in type ? 1000n ** BigInt(type.unit) : 1n;
}

function changeUnit(to: DataType, multiplier: bigint, divisor: bigint): Conversion {
  return (column, budget) => {
    const given = valuesOf(column);
    const values = allocateValues(to, column.length, budget);
    const store = integerStore(values, true);
    for (let row = 0; row < column.length; row++) {
      if (!isValid(column.nullBitmap, row)) continue;
      const value = BigInt(given[row]);
      const exact =
        divisor === 1n ? value * multiplier : value % divisor === 0n ? value / divisor : undefined;
      if (!store(row, exact)) throw inexact(to, row);
    }
    return makeColumn(to, column.length, column, { values });
  };
}

function widenInterval(from: Interval, to: DataType): Conversion {
  return (column, budget) => {
    const given = wordsOf(valuesOf(column));
    const values = allocateValues(to, column.length, budget) as Int32Array;
    const nanoseconds = new BigInt64Array(values.buffer, values.byteOffset, 2 * column.length);
    for (let row = 0; row < column.length; row++) {
      if (from.unit === IntervalUnit.YEAR_MONTH) {
        values[4 * row] = given[row];
      } else {
        values[4 * row + 1] = given[2 * row];
        nanoseconds[2 * row + 1] = BigInt(given[2 * row + 1]) * NS_PER_MS;
      }
    }
    return makeColumn(to, column.length, column, { values });
  };
}

/** Between two different dates, times, timestamps, durations or intervals of the same kind. */
export function planTemporal(
  given: DataType,
  declared: DataType,
  options: ConversionOptions,
): Conversion | undefined {
  const [from, to] = [known(given), known(declared)];
  if (to.typeId === Type.Interval) {
    return to.unit === IntervalUnit.MONTH_DAY_NANO ? widenInterval(given as Interval, declared) : undefined;
  }
  if (from.typeId === Type.Timestamp && to.typeId === Type.Timestamp) {
    // With a zone a timestamp is an instant, and without one a wall-clock time.
    if (!from.timezone !== !to.timezone && !options.anyZone) return undefined;
  }
  const [ours, theirs] = [fineness(given), fineness(declared)];
  if (ours === theirs) return (column) => withType(column, declared);
  if (ours < theirs) return changeUnit(declared, theirs / ours, 1n);
  return options.narrowing ? changeUnit(declared, 1n, ours / theirs) : undefined;
}
