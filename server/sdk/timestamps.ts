import { MAX_DATE_MS } from '../columns/values/temporal.js';
import { choose, type TimeUnit } from './types.js';

const NS_PER_TICK = { s: 1_000_000_000n, ms: 1_000_000n, us: 1_000n, ns: 1n };

/** Towards the past, so that an instant before 1970 stays within its own millisecond. */
function floorDivide(dividend: bigint, divisor: bigint): bigint {
  return dividend / divisor - (dividend % divisor < 0n ? 1n : 0n);
}

/** The `Date` of the millisecond in which a timestamp falls. Throws if that is beyond `Date`'s range. */
export function timestampToDate(timestamp: bigint, unit: TimeUnit): Date {
  const ms = Number(floorDivide(timestamp * choose(NS_PER_TICK, unit, "a timestamp's unit"), NS_PER_TICK.ms));
  if (Math.abs(ms) > MAX_DATE_MS) throw new RangeError("the timestamp is beyond Date's range");
  return new Date(ms);
}

/** Exact: throws for an invalid `Date`, one past 64 bits in that unit, or a fraction of a second in `'s'`. */
export function dateToTimestamp(date: Date, unit: TimeUnit): bigint {
  const perTick = choose(NS_PER_TICK, unit, "a timestamp's unit");
  if (Number.isNaN(date.getTime())) throw new RangeError('an invalid Date has no timestamp');
  const ns = BigInt(date.getTime()) * NS_PER_TICK.ms;
  if (ns % perTick !== 0n) throw new RangeError('the Date has a fraction of a second');
  const ticks = ns / perTick;
  if (BigInt.asIntN(64, ticks) !== ticks) throw new RangeError(`the Date is beyond a timestamp in ${unit}`);
  return ticks;
}
