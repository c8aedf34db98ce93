// The JS values of Arrow types, for the compiler. Nothing here exists at run time.
import type {
  DataType,
  Dictionary,
  Field,
  FixedSizeList,
  LargeList,
  List,
  Map_,
  Struct,
  Type,
} from 'apache-arrow';
import type { IntervalValue, Values } from '../../columns/index.js';

/** How an argument, a result or a member is declared. A bare type is nullable. */
export type Declared = DataType | Field;

/** The Arrow type of a declaration. */
export type TypeOf<D extends Declared> = D extends Field<infer T> ? T : D;

declare const values: unique symbol;

/** Records what Arrow's own classes forget, such as whether a list's items may be NULL. */
export interface WithValues<Input, Output> {
  readonly [values]: { readonly input: Input; readonly output: Output };
}

type IsAny<T> = 0 extends 1 & T ? true : false;
type NumberTypes =
  | Type.Int8
  | Type.Int16
  | Type.Int32
  | Type.Uint8
  | Type.Uint16
  | Type.Uint32
  | Type.Float
  | Type.Float16
  | Type.Float32
  | Type.Float64
  | Type.TimeSecond
  | Type.TimeMillisecond;
type BigIntTypes =
  | Type.Int64
  | Type.Uint64
  | Type.TimeMicrosecond
  | Type.TimeNanosecond
  | Type.Duration
  | Type.DurationSecond
  | Type.DurationMillisecond
  | Type.DurationMicrosecond
  | Type.DurationNanosecond;
type DateTypes =
  Type.Date | Type.DateDay | Type.DateMillisecond | Type.TimestampSecond | Type.TimestampMillisecond;
type IntervalTypes =
  Type.Interval | Type.IntervalYearMonth | Type.IntervalDayTime | Type.IntervalMonthDayNano;
type UnionTypes = Type.Union | Type.DenseUnion | Type.SparseUnion;
type TableRow<Ids extends Type, Input, Output = Input> = Record<Ids, { input: Input; output: Output }>;

/** `Type.Int`, `Type.Time` and `Type.Timestamp` are types whose width or unit the compiler cannot see. */
type ValueTable = TableRow<Type.Null, never> &
  TableRow<Type.Bool, boolean> &
  TableRow<NumberTypes, number> &
  TableRow<BigIntTypes, bigint, bigint | number> &
  TableRow<Type.Int | Type.Time, number | bigint> &
  TableRow<DateTypes, Date> &
  TableRow<Type.TimestampMicrosecond | Type.TimestampNanosecond, bigint, bigint | number | Date> &
  TableRow<Type.Timestamp, bigint | Date, bigint | number | Date> &
  TableRow<Type.Utf8 | Type.LargeUtf8 | Type.Utf8View, string> &
  TableRow<Type.Binary | Type.LargeBinary | Type.BinaryView | Type.FixedSizeBinary, Uint8Array> &
  TableRow<Type.Decimal, string, string | bigint | number> &
  TableRow<IntervalTypes, IntervalValue> &
  TableRow<UnionTypes, { type: string; value: unknown }>;

type Side = 'input' | 'output';
type TypedArrayOf<Item> = Values extends infer A
  ? A extends Values
    ? A[0] extends Item
      ? A
      : never
    : never
  : never;

/** What a function may return for a list. */
export type ListOutput<Item> = readonly Item[] | TypedArrayOf<Item>;

type ListValue<Item, S extends Side> = S extends 'input' ? Item[] : ListOutput<Item>;
type MapValue<K, V, S extends Side> = S extends 'input' ? Map<K, V> : ReadonlyMap<K, V>;

type StructValue<Members, S extends Side> = string extends keyof Members
  ? S extends 'input'
    ? Record<string, unknown>
    : object
  : { [Name in keyof Members]: Members[Name] extends DataType ? OrNull<Members[Name], S> : never };

type NestedValue<T, S extends Side> = T extends
  List<infer Item> | LargeList<infer Item> | FixedSizeList<infer Item>
  ? ListValue<OrNull<Item, S>, S>
  : T extends Map_<infer K, infer V>
    ? MapValue<Value<K, S>, OrNull<V, S>, S>
    : T extends Struct<infer Members>
      ? StructValue<Members, S>
      : T extends Dictionary<infer Entry>
        ? Value<Entry, S>
        : unknown;

type Value<T, S extends Side> =
  IsAny<T> extends true
    ? unknown
    : T extends WithValues<infer Input, infer Output>
      ? { input: Input; output: Output }[S]
      : T extends { readonly TType: infer Id extends keyof ValueTable }
        ? ValueTable[Id][S]
        : NestedValue<T, S>;

type NullOf<D extends Declared> =
  IsAny<TypeOf<D>> extends true
    ? never
    : D extends { readonly nullable: false }
      ? never
      : TypeOf<D> extends { readonly TType: UnionTypes }
        ? never
        : null;

type OrNull<D extends Declared, S extends Side> = Value<TypeOf<D>, S> | NullOf<D>;

/** What a function gets for a declaration: `InputOf<typeof types.utf8>` is `string | null`. */
export type InputOf<D extends Declared> = OrNull<D, 'input'>;

/** What a function may return for a declaration. */
export type OutputOf<D extends Declared> = OrNull<D, 'output'>;

/**
 * `keyof` forgets the order of members. Inference from parameters keeps it, as an intersection of functions,
 * and matching against that finds the last.
 */
type LastKey<T> = { [K in keyof T]: (key: () => K) => void } extends {
  [K in keyof T]: (key: infer Keys) => void;
}
  ? Keys extends () => infer Last
    ? Last
    : never
  : never;

type InOrder<T, After extends unknown[] = []> = [keyof T] extends [never]
  ? After
  : LastKey<T> extends infer Last extends keyof T
    ? InOrder<{ [K in keyof T as K extends Last ? never : K]: T[K] }, [T[Last], ...After]>
    : never;

type ByName<Args, SkipNulls, S extends Side> = {
  [Name in keyof Args]: Args[Name] extends Declared
    ? [SkipNulls] extends [true]
      ? Value<TypeOf<Args[Name]>, S>
      : OrNull<Args[Name], S>
    : never;
};

/** The parameters of `row`, in the order in which `args` was written. */
export type RowParameters<Args, SkipNulls, S extends Side = 'input'> = string extends keyof Args
  ? unknown[]
  : InOrder<ByName<Args, SkipNulls, S>> extends infer Parameters extends unknown[]
    ? Parameters
    : never;
