// `types`, with which authors declare arguments and results.
import * as arrow from 'apache-arrow';
import { DataType, Field } from 'apache-arrow';
import { JSON_METADATA, MAX_DECIMAL_DIGITS } from '../../columns/index.js';
import type { Declared, InputOf, ListOutput, OutputOf, TypeOf, WithValues } from './inference.js';

type DeclaredMembers = Readonly<Record<string, Declared>>;
type ListValues<Item extends Declared> = WithValues<InputOf<Item>[], ListOutput<OutputOf<Item>>>;
type StructValues<M extends DeclaredMembers> = WithValues<
  { -readonly [Name in keyof M]: InputOf<M[Name]> },
  { [Name in keyof M]: OutputOf<M[Name]> }
>;
type MapValues<K extends Declared, V extends Declared> = WithValues<
  Map<NonNullable<InputOf<K>>, InputOf<V>>,
  ReadonlyMap<NonNullable<OutputOf<K>>, OutputOf<V>>
>;
type UnionValues<M extends DeclaredMembers> = WithValues<
  { [Name in keyof M]: { type: Name; value: InputOf<M[Name]> } }[keyof M],
  { [Name in keyof M]: { type: Name; value: OutputOf<M[Name]> } }[keyof M]
>;

const TIMESTAMPS = {
  s: arrow.TimestampSecond,
  ms: arrow.TimestampMillisecond,
  us: arrow.TimestampMicrosecond,
  ns: arrow.TimestampNanosecond,
};
const TIMES = {
  s: arrow.TimeSecond,
  ms: arrow.TimeMillisecond,
  us: arrow.TimeMicrosecond,
  ns: arrow.TimeNanosecond,
};
const DURATIONS = {
  s: arrow.DurationSecond,
  ms: arrow.DurationMillisecond,
  us: arrow.DurationMicrosecond,
  ns: arrow.DurationNanosecond,
};
const INTERVALS = {
  monthDayNano: arrow.IntervalMonthDayNano,
  dayTime: arrow.IntervalDayTime,
  yearMonth: arrow.IntervalYearMonth,
};

/** The unit of a timestamp, a time or a duration. */
export type TimeUnit = keyof typeof TIMESTAMPS;

/** The entry for an author's choice, or a `TypeError` that lists the choices. */
export function choose<T extends object>(choices: T, choice: keyof T, what: string): T[keyof T] {
  if (Object.hasOwn(choices, choice)) return choices[choice];
  throw new TypeError(`${what} must be one of ${Object.keys(choices).join(', ')}, got ${String(choice)}`);
}

function decimal(precision: number, scale = 0, bitWidth?: keyof typeof MAX_DECIMAL_DIGITS): arrow.Decimal {
  bitWidth ??= precision > MAX_DECIMAL_DIGITS[128] ? 256 : 128;
  const most = choose(MAX_DECIMAL_DIGITS, bitWidth, "a decimal's width in bits");
  if (!Number.isInteger(precision) || precision < 1 || precision > most) {
    throw new RangeError(`the precision of a Decimal${bitWidth} must be from 1 to ${most}, got ${precision}`);
  }
  if (!Number.isInteger(scale) || scale > precision) {
    throw new RangeError(
      `types.decimal(${precision}, ${scale}): the scale must be whole, and at most the precision`,
    );
  }
  return new arrow.Decimal(scale, precision, bitWidth);
}

/** A bare type is nullable. @param place Where the author wrote it, for the error. */
export function toField(declared: Declared, name: string, place: string): Field<DataType> {
  if (DataType.isDataType(declared)) return new Field(name, declared, true);
  if (Field.isField(declared)) {
    return new Field(name, declared.type as DataType, declared.nullable, declared.metadata);
  }
  const given: unknown = declared;
  const hint = typeof given === 'function' ? 'a function or class, which must be called first' : typeof given;
  throw new TypeError(`${place} must be an Arrow type or Field, such as types.int32, got ${hint}`);
}

/** The members of an object, in the order written. */
export function toFields(members: Readonly<Record<string, Declared>>, place: string): Field<DataType>[] {
  if (typeof members !== 'object' || members === null || Array.isArray(members)) {
    throw new TypeError(`${place} must be an object of names and types, such as { text: types.utf8 }`);
  }
  const entries = Object.entries(members);
  const numbered = entries.find(([name]) => /^(0|[1-9]\d*)$/.test(name));
  if (numbered && entries.length > 1) {
    throw new TypeError(`${place} has the name ${numbered[0]}: JS moves such names out of the order written`);
  }
  return entries.map(([name, declared]) => toField(declared, name, `${place}.${name}`));
}

const item = (declared: Declared): arrow.Field => toField(declared, 'item', "a list's item");

function notNull<D extends Declared>(declared: D): arrow.Field<TypeOf<D>> & { readonly nullable: false } {
  const name = arrow.Field.isField(declared) ? declared.name : '';
  return toField(declared, name, "notNull's argument").clone({ nullable: false }) as never;
}

function union(
  Union: typeof arrow.DenseUnion | typeof arrow.SparseUnion,
  members: DeclaredMembers,
): arrow.Union {
  const fields = toFields(members, "a union's members");
  return new Union([...fields.keys()], fields);
}

/**
 * Arrow's types, with the JS values that the compiler should expect of them. All are nullable but for
 * `notNull`.
 */
export const types = Object.freeze({
  null: new arrow.Null(),
  bool: new arrow.Bool(),
  int8: new arrow.Int8(),
  int16: new arrow.Int16(),
  int32: new arrow.Int32(),
  int64: new arrow.Int64(),
  uint8: new arrow.Uint8(),
  uint16: new arrow.Uint16(),
  uint32: new arrow.Uint32(),
  uint64: new arrow.Uint64(),
  float16: new arrow.Float16(),
  float32: new arrow.Float32(),
  float64: new arrow.Float64(),
  utf8: new arrow.Utf8(),
  largeUtf8: new arrow.LargeUtf8(),
  utf8View: new arrow.Utf8View(),
  binary: new arrow.Binary(),
  largeBinary: new arrow.LargeBinary(),
  binaryView: new arrow.BinaryView(),
  date32: new arrow.DateDay(),
  date64: new arrow.DateMillisecond(),
  /** JSON as text, in and out: Utf8 with the extension name `arrow.json`. */
  json: new arrow.Field('', new arrow.Utf8(), true, new Map(JSON_METADATA)),

  /** Rules NULL out for an argument, a result, an item or a member. */
  notNull,

  /** In SQL's order, unlike Arrow's `new Decimal(scale, precision)`. 128 bits wide, or 256 past 38 digits. */
  decimal,

  fixedSizeBinary: (byteWidth: number): arrow.FixedSizeBinary => new arrow.FixedSizeBinary(byteWidth),

  /** SQL's TIMESTAMP is in `'ns'`. Seconds and milliseconds arrive as a `Date`, finer units as a `bigint`. */
  timestamp: <Unit extends TimeUnit>(
    unit: Unit,
    timeZone?: string,
  ): InstanceType<(typeof TIMESTAMPS)[Unit]> =>
    new (choose(TIMESTAMPS, unit, "a timestamp's unit"))(timeZone) as never,

  /** A time of day. SQL's TIME is in `'ns'`. */
  time: <Unit extends TimeUnit>(unit: Unit): InstanceType<(typeof TIMES)[Unit]> =>
    new (choose(TIMES, unit, "a time's unit"))() as never,

  duration: (unit: TimeUnit): arrow.Duration => new (choose(DURATIONS, unit, "a duration's unit"))(),

  /** SQL's INTERVAL is the default. */
  interval: (unit: keyof typeof INTERVALS = 'monthDayNano'): arrow.Interval =>
    new (choose(INTERVALS, unit, "an interval's unit"))(),

  list: <Item extends Declared>(of: Item): arrow.List<TypeOf<Item>> & ListValues<Item> =>
    new arrow.List(item(of)) as never,

  largeList: <Item extends Declared>(of: Item): arrow.LargeList<TypeOf<Item>> & ListValues<Item> =>
    new arrow.LargeList(item(of)) as never,

  fixedSizeList: <Item extends Declared>(
    of: Item,
    size: number,
  ): arrow.FixedSizeList<TypeOf<Item>> & ListValues<Item> => new arrow.FixedSizeList(size, item(of)) as never,

  struct: <M extends DeclaredMembers>(members: M): arrow.Struct & StructValues<M> =>
    new arrow.Struct(toFields(members, "a struct's members")) as never,

  /** Keys are never NULL. */
  map<K extends Declared, V extends Declared>(this: void, key: K, value: V): arrow.Map_ & MapValues<K, V> {
    const entry = new arrow.Struct<{ key: arrow.DataType; value: arrow.DataType }>(
      toFields({ key: notNull(key), value }, 'a map'),
    );
    return new arrow.Map_(new arrow.Field('entries', entry, false)) as never;
  },

  denseUnion: <M extends DeclaredMembers>(members: M): arrow.DenseUnion & UnionValues<M> =>
    union(arrow.DenseUnion, members) as never,

  sparseUnion: <M extends DeclaredMembers>(members: M): arrow.SparseUnion & UnionValues<M> =>
    union(arrow.SparseUnion, members) as never,

  /** Sends each distinct value of a batch once. The function sees the values alone. */
  dictionary: <T extends arrow.DataType>(
    values: T,
    keys: arrow.Int = new arrow.Int32(),
  ): arrow.Dictionary<T> => new arrow.Dictionary(values, keys as arrow.Int32),
});
