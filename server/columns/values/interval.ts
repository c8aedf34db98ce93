// Intervals, as objects of months, days and nanoseconds.
import { IntervalUnit, type Data, type Interval } from 'apache-arrow';
import { unwritable, within, wrongKind } from '../error.js';
import { NS_PER_MS } from '../types/data-type.js';
import { MAX_INT32 } from '../types/validate.js';
import { checkBigInt, checkInteger } from './primitive.js';
import type { FixedLayout, Read } from './reader-writer.js';
import { checkMembers } from './struct.js';

/** An interval of any unit. The parts that the unit lacks are 0. */
export interface IntervalValue {
  months: number;
  days: number;
  nanoseconds: bigint;
}

const MIN_INT32 = -(2 ** 31);
const INTERVAL_MEMBERS = new Set(['months', 'days', 'nanoseconds']);

/** Reads intervals as `IntervalValue`s. */
export function readIntervals({ type, values }: Data<Interval>): Read {
  return (index): IntervalValue => {
    if (type.unit === IntervalUnit.YEAR_MONTH) return { months: values[index], days: 0, nanoseconds: 0n };
    if (type.unit === IntervalUnit.DAY_TIME) {
      return { months: 0, days: values[2 * index], nanoseconds: BigInt(values[2 * index + 1]) * NS_PER_MS };
    }
    const at = 4 * index;
    const nanoseconds = (BigInt(values[at + 3]) << 32n) | BigInt(values[at + 2] >>> 0);
    return { months: values[at], days: values[at + 1], nanoseconds };
  };
}

function checkInterval(type: Interval, value: unknown): IntervalValue {
  const given = checkMembers(type, value, INTERVAL_MEMBERS);
  const hasMonths = type.unit !== IntervalUnit.DAY_TIME;
  const hasDays = type.unit !== IntervalUnit.YEAR_MONTH;
  let step = '.months';
  try {
    const months = checkInteger(type, given.months, hasMonths ? MIN_INT32 : 0, hasMonths ? MAX_INT32 : 0);
    step = '.days';
    const days = checkInteger(type, given.days, hasDays ? MIN_INT32 : 0, hasDays ? MAX_INT32 : 0);
    step = '.nanoseconds';
    const { nanoseconds } = given;
    if (typeof nanoseconds !== 'bigint') throw wrongKind(type, nanoseconds, 'a bigint');
    if (!hasDays) checkBigInt(type, nanoseconds, 0n, 0n);
    else if (hasMonths) checkBigInt(type, nanoseconds);
    else if (nanoseconds % NS_PER_MS !== 0n) throw unwritable(type, 'a fraction of a millisecond');
    else checkBigInt(type, nanoseconds, BigInt(MIN_INT32) * NS_PER_MS, BigInt(MAX_INT32) * NS_PER_MS);
    return { months, days, nanoseconds };
  } catch (error) {
    throw within(error, step);
  }
}

function intervalWords(unit: IntervalUnit, { months, days, nanoseconds }: IntervalValue): number[] {
  if (unit === IntervalUnit.YEAR_MONTH) return [months];
  if (unit === IntervalUnit.DAY_TIME) return [days, Number(nanoseconds / NS_PER_MS)];
  return [months, days, Number(BigInt.asIntN(32, nanoseconds)), Number(nanoseconds >> 32n)];
}

/** Takes `IntervalValue`s that the type's unit holds exactly. */
export function intervalLayout(type: Interval): FixedLayout<Int32Array> {
  const stride = intervalWords(type.unit, { months: 0, days: 0, nanoseconds: 0n }).length;
  return {
    ArrayType: Int32Array,
    stride,
    store(values, index, value) {
      values.set(intervalWords(type.unit, checkInterval(type, value)), stride * index);
    },
  };
}
