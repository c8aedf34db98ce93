// ISO 8601 to the nanosecond. Date.parse would take 30 February, and drop digits after the millisecond.
import type { TimeUnit } from 'apache-arrow';
import { NS_PER_MS } from '../../columns/index.js';

const DATE_TIME = /^(\d{4}|[+-]\d{6})-(\d\d)-(\d\d)(?:[T ]([\d:.]+) ?(Z|[+-]\d\d(?::?\d\d)?)?)?$/i;
const TIME = /^([01]\d|2[0-3]):([0-5]\d)(?::([0-5]\d)(?:\.(\d{1,9}))?)?$/;
const NS_PER_SECOND = 1_000_000_000n;

/** `TimeUnit` counts from seconds in steps of a thousand. */
export const nanosPerTick = (unit: TimeUnit): bigint => NS_PER_SECOND / 1000n ** BigInt(unit);

/** Nanoseconds since midnight. */
export function parseTime(text: string): bigint | undefined {
  const match = TIME.exec(text);
  if (!match) return undefined;
  const [, hours, minutes, seconds = '0', fraction = ''] = match as (string | undefined)[];
  return (
    BigInt((Number(hours) * 60 + Number(minutes)) * 60 + Number(seconds)) * NS_PER_SECOND +
    BigInt(fraction.padEnd(9, '0'))
  );
}

/** Nanoseconds since 1970. A time with no offset is in UTC. */
export function parseInstant(text: string): bigint | undefined {
  const match = DATE_TIME.exec(text);
  if (!match) return undefined;
  const [, year, month, day, time = '00:00', zone = 'Z'] = match as (string | undefined)[];
  const midnight = new Date(`${year}-${month}-${day}T00:00:00Z`);
  const sinceMidnight = parseTime(time);
  const offset = /z/i.test(zone)
    ? 0n
    : parseTime(`${zone.slice(1, 3)}:${zone.length > 3 ? zone.slice(-2) : '00'}`);
  if (midnight.getUTCDate() !== Number(day) || sinceMidnight === undefined || offset === undefined)
    return undefined;
  return BigInt(midnight.getTime()) * NS_PER_MS + sinceMidnight - (zone.startsWith('-') ? -offset : offset);
}

/** Nanoseconds since 1970 as a time in UTC, with only the fraction that it needs. */
export function formatInstant(nanos: bigint): string {
  const fraction = ((nanos % NS_PER_SECOND) + NS_PER_SECOND) % NS_PER_SECOND;
  const date = new Date(Number((nanos - fraction) / NS_PER_MS));
  if (Number.isNaN(date.getTime())) return `${nanos} ns from 1970`;
  const digits = String(fraction)
    .padStart(9, '0')
    .replace(/(000)+$/, '');
  return date.toISOString().replace('.000', digits && `.${digits}`);
}

/** Nanoseconds since midnight as a time of day. */
export function formatTime(nanos: bigint): string {
  return formatInstant(nanos).slice('1970-01-01T'.length, -1);
}
