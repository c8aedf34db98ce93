import type * as arrow from 'apache-arrow';
import { type DataType, type Field, Type } from 'apache-arrow';

type Tagged<T, Id extends Type> = Omit<T, 'typeId'> & { readonly typeId: Id };

/** Every type that apache-arrow can hold, told apart by `typeId`, so that a `switch` narrows it. */
export type KnownType =
  | Tagged<DataType, Type.Null | Type.Bool>
  | Tagged<DataType, Type.Utf8 | Type.LargeUtf8 | Type.Utf8View>
  | Tagged<DataType, Type.Binary | Type.LargeBinary | Type.BinaryView>
  | Tagged<DataType, Type.List | Type.LargeList | Type.Struct>
  | Tagged<arrow.Int, Type.Int>
  | Tagged<arrow.Float, Type.Float>
  | Tagged<arrow.Decimal, Type.Decimal>
  | Tagged<arrow.Date_, Type.Date>
  | Tagged<arrow.Time, Type.Time>
  | Tagged<arrow.Timestamp, Type.Timestamp>
  | Tagged<arrow.Duration, Type.Duration>
  | Tagged<arrow.Interval, Type.Interval>
  | Tagged<arrow.FixedSizeBinary, Type.FixedSizeBinary>
  | Tagged<arrow.FixedSizeList, Type.FixedSizeList>
  | Tagged<arrow.Map_, Type.Map>
  | Tagged<arrow.Union, Type.Union>
  | Tagged<arrow.Dictionary<DataType>, Type.Dictionary>;

export const known = (type: DataType): KnownType => type as unknown as KnownType;

const NO_FIELDS: readonly Field<DataType>[] = [];

/** A type's own children. apache-arrow gives `null` for a leaf, and its values' children for a dictionary. */
export function childFields(type: DataType): readonly Field<DataType>[] {
  return type.typeId === Type.Dictionary
    ? NO_FIELDS
    : ((type.children as Field<DataType>[] | null) ?? NO_FIELDS);
}

/** The key field and the value field of a Map. */
export function mapFields(type: DataType): readonly Field<DataType>[] {
  return childFields(childFields(type)[0].type);
}

export function isText({ typeId }: DataType): boolean {
  return typeId === Type.Utf8 || typeId === Type.Utf8View || typeId === Type.LargeUtf8;
}

export function isBinary({ typeId }: DataType): boolean {
  return (
    typeId === Type.Binary ||
    typeId === Type.BinaryView ||
    typeId === Type.LargeBinary ||
    typeId === Type.FixedSizeBinary
  );
}

export function isList({ typeId }: DataType): boolean {
  return typeId === Type.List || typeId === Type.LargeList || typeId === Type.FixedSizeList;
}
