// From the command line to the row form's values. Whether they fit their types is for the column to check.
import { DataType, type Field } from 'apache-arrow';
import { NS_PER_MS, childFields, isText } from '../../columns/index.js';
import { nanosPerTick, parseInstant, parseTime } from './time-text.js';

const INTEGER = /^[+-]?\d+$/;
const FLOAT = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i;
const SPECIAL_FLOAT = /^([+-]?)(?:inf|infinity|(nan))$/i;
const JSON_TOKEN = /"(?:[^"\\]|\\.)*"|(-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?)/g;

function refuseText(given: unknown, expected: string): never {
  throw new Error(`expected ${expected}, got ${JSON.stringify(given).slice(0, 200)}`);
}

/** Numbers come back as their text, which JSON.parse would round to 53 bits. */
function parseJson(text: string): unknown {
  try {
    JSON.parse(text);
  } catch {
    refuseText(text, 'JSON');
  }
  return JSON.parse(text.replace(JSON_TOKEN, (token, number?: string) => (number ? `"${number}"` : token)));
}

function parseFloatText(text: string): number {
  const special = SPECIAL_FLOAT.exec(text);
  if (special) return special[2] ? NaN : Number(`${special[1]}Infinity`);
  return FLOAT.test(text) && Number.isFinite(Number(text)) ? Number(text) : refuseText(text, 'a number');
}

function parseInteger(text: string, bitWidth: number): number | bigint {
  if (!INTEGER.test(text)) refuseText(text, 'an integer');
  return bitWidth === 64 ? BigInt(text) : Number(BigInt(text));
}

function toTicks(text: string, nanos: bigint | undefined, perTick: bigint, example: string): bigint {
  if (nanos === undefined) refuseText(text, `a valid one such as ${example}`);
  return nanos % perTick === 0n ? nanos / perTick : refuseText(text, 'fewer digits after the second');
}

function parseLeaf(type: DataType, text: string): unknown {
  if (isText(type) || DataType.isDecimal(type)) return text;
  if (DataType.isNull(type)) refuseText(text, 'NULL');
  if (DataType.isBool(type))
    return /^(true|false)$/i.test(text) ? /^t/i.test(text) : refuseText(text, 'true or false');
  if (DataType.isInt(type)) return parseInteger(text, type.bitWidth);
  if (DataType.isFloat(type)) return parseFloatText(text);
  if (DataType.isDuration(type)) return parseInteger(text, 64);
  if (DataType.isDate(type))
    return new Date(Number(toTicks(text, parseInstant(text), NS_PER_MS, '2024-02-29')));
  if (DataType.isTime(type)) {
    if (INTEGER.test(text)) return parseInteger(text, type.bitWidth);
    const ticks = toTicks(text, parseTime(text), nanosPerTick(type.unit), '23:59:59');
    return type.bitWidth === 64 ? ticks : Number(ticks);
  }
  if (DataType.isTimestamp(type)) {
    const perTick = nanosPerTick(type.unit);
    const ticks = INTEGER.test(text)
      ? BigInt(text)
      : toTicks(text, parseInstant(text), perTick, '2024-02-29T23:59:59Z');
    return perTick < NS_PER_MS ? ticks : new Date(Number((ticks * perTick) / NS_PER_MS));
  }
  return /^0x([0-9a-f]{2})*$/i.test(text)
    ? Buffer.from(text.slice(2), 'hex')
    : refuseText(text, '0x and pairs of hex digits');
}

function entriesOf(json: unknown, expected: string): [string, unknown][] {
  return typeof json === 'object' && json && !Array.isArray(json)
    ? Object.entries(json)
    : refuseText(json, expected);
}

function memberType(members: readonly Field<DataType>[], name: unknown): DataType {
  const member = members.find((field) => field.name === name);
  return (
    member?.type ??
    refuseText(name ?? null, `one of the members ${members.map((field) => field.name).join(', ')}`)
  );
}

function parseMap(entry: Field<DataType>, json: unknown): Map<unknown, unknown> {
  const [key, value] = childFields(entry.type);
  const pairs: unknown[] = Array.isArray(json)
    ? json
    : entriesOf(json, 'a JSON object, or [key, value] pairs');
  const map = new Map(
    pairs.map((pair) =>
      Array.isArray(pair) && pair.length === 2
        ? [fromJson(key.type, pair[0]), fromJson(value.type, pair[1])]
        : refuseText(pair, 'a [key, value] pair'),
    ),
  );
  return map.size === pairs.length ? map : refuseText(json, 'each key once');
}

function fromJson(type: DataType, json: unknown): unknown {
  if (json === null) return null;
  if (DataType.isDictionary(type)) return fromJson(type.dictionary as DataType, json);
  const members = childFields(type);
  if (DataType.isMap(type)) return parseMap(members[0], json);
  if (DataType.isStruct(type)) {
    const given = entriesOf(json, 'a JSON object');
    return Object.fromEntries(
      given.map(([name, value]) => [name, fromJson(memberType(members, name), value)]),
    );
  }
  if (DataType.isUnion(type)) {
    const given = new Map(entriesOf(json, '{"type": MEMBER, "value": VALUE}'));
    if (!given.has('value')) refuseText(json, '{"type": MEMBER, "value": VALUE}');
    return {
      type: given.get('type'),
      value: fromJson(memberType(members, given.get('type')), given.get('value')),
    };
  }
  if (DataType.isInterval(type)) {
    const parts = entriesOf(json, '{"months": 0, "days": 0, "nanoseconds": 0}').map(
      ([name, part]) => [name, parseInteger(String(part), name === 'nanoseconds' ? 64 : 32)] as const,
    );
    return { months: 0, days: 0, nanoseconds: 0n, ...Object.fromEntries(parts) };
  }
  if (members.length > 0) {
    return Array.isArray(json)
      ? json.map((item) => fromJson(members[0].type, item))
      : refuseText(json, 'a JSON array');
  }
  return typeof json === 'string' || typeof json === 'boolean'
    ? parseLeaf(type, String(json))
    : refuseText(json, 'a single value');
}

/** Reads one argument as its declared type. With `isJson` the text is JSON, whatever the type. */
export function parseArgument(declared: DataType, text: string, isJson: boolean): unknown {
  const type = DataType.isDictionary(declared) ? (declared.dictionary as DataType) : declared;
  if (isJson) return fromJson(type, parseJson(text));
  if (text === 'NULL' || (!isText(type) && /^null$/i.test(text))) return null;
  const isNested = childFields(type).length > 0 || DataType.isStruct(type) || DataType.isInterval(type);
  return fromJson(type, isNested ? parseJson(text) : text);
}
