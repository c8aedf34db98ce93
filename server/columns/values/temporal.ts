// Dates, times and timestamps.
import { isDate } from 'node:util/types';
import {
  DateUnit,
  TimeUnit,
  type Data,
  type DataType,
  type Date_,
  type Time,
  type Timestamp,
} from 'apache-arrow';
import { unreadable, unwritable, wrongKind } from '../error.js';
import { MS_PER_DAY } from '../types/data-type.js';
import { checkBigInt, checkInteger, readElements } from './primitive.js';
import type { FixedLayout, Read } from './reader-writer.js';

/** How far from 1970 a `Date` can be, in either direction. */
export const MAX_DATE_MS = 8.64e15;

const TICKS_PER_SECOND = {
  [TimeUnit.SECOND]: 1,
  [TimeUnit.MILLISECOND]: 1e3,
  [TimeUnit.MICROSECOND]: 1e6,
  [TimeUnit.NANOSECOND]: 1e9,
};

function readAsDates(data: Data, msPerTick: number): Read {
  const ticks = data.values as Int32Array | BigInt64Array;
  return (index) => {
    const ms = Number(ticks[index]) * msPerTick;
    if (Math.abs(ms) > MAX_DATE_MS) throw unreadable(data.type, "a date beyond Date's range");
    return new Date(ms);
  };
}

function checkDate(type: DataType, value: unknown): number {
  if (!isDate(value)) throw wrongKind(type, value, 'a Date');
  const ms = value.getTime();
  if (Number.isNaN(ms)) throw unwritable(type, 'an invalid Date');
  return ms;
}

/** Reads dates as `Date`s. */
export function readDates(data: Data<Date_>): Read {
  return readAsDates(data, data.type.unit === DateUnit.DAY ? MS_PER_DAY : 1);
}

/** Takes `Date`s; for Date32, only those at midnight UTC. */
export function dateLayout(type: Date_): FixedLayout {
  return {
    ArrayType: type.ArrayType,
    store(values, index, value) {
      const ms = checkDate(type, value);
      // Engines do keep times of day in Date64, and such a column must be able to come back.
      if (type.unit === DateUnit.MILLISECOND) values[index] = BigInt(ms);
      else if (ms % MS_PER_DAY === 0) values[index] = ms / MS_PER_DAY;
      else throw unwritable(type, 'a Date that is not at midnight UTC');
    },
  };
}

/** Takes counts of the type's unit within one day. */
export function timeLayout(type: Time): FixedLayout {
  const last = 86_400 * TICKS_PER_SECOND[type.unit] - 1;
  return {
    ArrayType: type.ArrayType,
    store(values, index, value) {
      values[index] =
        type.bitWidth === 32
          ? checkInteger(type, value, 0, last)
          : checkBigInt(type, value, 0n, BigInt(last));
    },
  };
}

/** Reads seconds and milliseconds as `Date`s, and finer units as bigints. */
export function readTimestamps(data: Data<Timestamp>): Read {
  const perSecond = TICKS_PER_SECOND[data.type.unit];
  return perSecond > 1e3 ? readElements(data) : readAsDates(data, 1e3 / perSecond);
}

/** Takes `Date`s, and for units finer than a millisecond also counts of them. */
export function timestampLayout(type: Timestamp): FixedLayout<BigInt64Array> {
  const perSecond = TICKS_PER_SECOND[type.unit];
  const fromDate = (value: unknown): bigint => {
    const ms = checkDate(type, value);
    if (perSecond === 1 && ms % 1e3 !== 0) throw unwritable(type, 'a Date with a fraction of a second');
    return perSecond === 1 ? BigInt(ms / 1e3) : BigInt(ms) * BigInt(perSecond / 1e3);
  };
  return {
    ArrayType: BigInt64Array,
    store(values, index, value) {
      const isTicks = perSecond > 1e3 && (typeof value === 'bigint' || !isDate(value));
      values[index] = checkBigInt(type, isTicks ? value : fromDate(value));
    },
  };
}
