// From the row form's values to text that `call` also reads.
import { DataType, DateUnit } from 'apache-arrow';
import { NS_PER_MS, childFields } from '../../columns/index.js';
import { formatInstant, formatTime, nanosPerTick } from './time-text.js';

/** The text of a value that JSON writes as a string. */
function asString(type: DataType, value: unknown): string | undefined {
  if (typeof value === 'string') return value;
  if (value instanceof Uint8Array) return `0x${Buffer.from(value).toString('hex')}`;
  if (value instanceof Date) {
    const instant = formatInstant(BigInt(value.getTime()) * NS_PER_MS);
    const isDay = DataType.isDate(type) && (type.unit === DateUnit.DAY || instant.endsWith('T00:00:00Z'));
    return isDay ? instant.replace(/T.*/, '') : instant;
  }
  if (typeof value !== 'number' && typeof value !== 'bigint') return undefined;
  if (DataType.isTimestamp(type)) return formatInstant(BigInt(value) * nanosPerTick(type.unit));
  if (DataType.isTime(type)) return formatTime(BigInt(value) * nanosPerTick(type.unit));
  return typeof value === 'number' && !Number.isFinite(value) ? String(value) : undefined;
}

const valueType = (type: DataType): DataType =>
  DataType.isDictionary(type) ? (type.dictionary as DataType) : type;
const object = (members: (readonly [string, string])[]): string =>
  `{${members.map(([name, json]) => `${JSON.stringify(name)}:${json}`).join(',')}}`;

/** A value as JSON. Integers keep all their digits, which JSON.stringify cannot do. */
export function formatJson(declared: DataType, value: unknown): string {
  const type = valueType(declared);
  const text = asString(type, value);
  if (text !== undefined) return JSON.stringify(text);
  if (Object.is(value, -0)) return '-0';
  if (typeof value !== 'object' || value === null) return String(value);

  const members = childFields(type);
  if (Array.isArray(value)) return `[${value.map((item) => formatJson(members[0].type, item)).join(',')}]`;
  if (value instanceof Map) {
    const [key, item] = childFields(members[0].type);
    const pairs = [...(value as Map<unknown, unknown>)].map(
      ([k, v]) => [k, formatJson(item.type, v)] as const,
    );
    return pairs.every(([k]) => typeof k === 'string')
      ? object(pairs.map(([k, json]) => [String(k), json]))
      : `[${pairs.map(([k, json]) => `[${formatJson(key.type, k)},${json}]`).join(',')}]`;
  }
  const record = value as Record<string, unknown>;
  if (DataType.isStruct(type))
    return object(members.map(({ name, type }) => [name, formatJson(type, record[name])]));
  const member = members.find(({ name }) => name === record.type);
  if (!member) return object(Object.entries(record).map(([name, part]) => [name, String(part)])); // an Interval
  return object([
    ['type', JSON.stringify(member.name)],
    ['value', formatJson(member.type, record.value)],
  ]);
}

/** A value as `flight-udf call` prints it: bare if it is simple, and as JSON if it is nested. */
export function formatText(type: DataType, value: unknown): string {
  return value === null ? 'NULL' : (asString(valueType(type), value) ?? formatJson(type, value));
}
