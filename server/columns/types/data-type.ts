// What can be asked of an apache-arrow DataType: its parameters, its children, its family, its equality.
import type * as arrow from 'apache-arrow';
import { Type, type DataType, type Field } from 'apache-arrow';

type WithTypeId<T, Id extends Type> = Omit<T, 'typeId'> & { readonly typeId: Id };

/** Every type that apache-arrow can hold, told apart by `typeId`, so that a `switch` narrows it. */
export type KnownType =
  | WithTypeId<DataType, Type.Null | Type.Bool>
  | WithTypeId<DataType, Type.Utf8 | Type.LargeUtf8 | Type.Utf8View>
  | WithTypeId<DataType, Type.Binary | Type.LargeBinary | Type.BinaryView>
  | WithTypeId<DataType, Type.List | Type.LargeList | Type.Struct>
  | WithTypeId<arrow.Int, Type.Int>
  | WithTypeId<arrow.Float, Type.Float>
  | WithTypeId<arrow.Decimal, Type.Decimal>
  | WithTypeId<arrow.Date_, Type.Date>
  | WithTypeId<arrow.Time, Type.Time>
  | WithTypeId<arrow.Timestamp, Type.Timestamp>
  | WithTypeId<arrow.Duration, Type.Duration>
  | WithTypeId<arrow.Interval, Type.Interval>
  | WithTypeId<arrow.FixedSizeBinary, Type.FixedSizeBinary>
  | WithTypeId<arrow.FixedSizeList, Type.FixedSizeList>
  | WithTypeId<arrow.Map_, Type.Map>
  | WithTypeId<arrow.Union, Type.Union>
  | WithTypeId<arrow.Dictionary<DataType>, Type.Dictionary>;

/** The same type, for a `switch` on its `typeId`. */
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

/** Whether it is a string type, in any encoding. */
export function isText({ typeId }: DataType): boolean {
  return typeId === Type.Utf8 || typeId === Type.Utf8View || typeId === Type.LargeUtf8;
}

/** Whether it is a binary type, in any encoding. */
export function isBinary({ typeId }: DataType): boolean {
  return (
    typeId === Type.Binary ||
    typeId === Type.BinaryView ||
    typeId === Type.LargeBinary ||
    typeId === Type.FixedSizeBinary
  );
}

/** Whether it is a list type of any kind. A Map is not. */
export function isList({ typeId }: DataType): boolean {
  return typeId === Type.List || typeId === Type.LargeList || typeId === Type.FixedSizeList;
}

/** A field without its name and metadata. */
export type FieldType = Pick<Field<DataType>, 'type' | 'nullable'>;

/** The key of the field metadata that names an extension type. */
export const EXTENSION_NAME = 'ARROW:extension:name';

/** The field metadata that marks a string as JSON text. */
export const JSON_METADATA: ReadonlyMap<string, string> = new Map([[EXTENSION_NAME, 'arrow.json']]);

/** Whether a field is marked as JSON text. */
export function isJsonField(field: Field): boolean {
  return field.metadata.get(EXTENSION_NAME) === 'arrow.json';
}

function sameMemberNames(a: DataType, b: DataType): boolean {
  const [ours, theirs] = [childFields(a), childFields(b)];
  return ours.length === theirs.length && ours.every((field, index) => field.name === theirs[index].name);
}

/** Whether two types agree in all but the types of their children or dictionary values. */
export function sameOuterType(first: DataType, second: DataType): boolean {
  if (first === second) return true;
  if (first.typeId !== second.typeId) return false;
  const a = known(first);
  switch (a.typeId) {
    case Type.Int: {
      const b = known(second) as typeof a;
      return a.bitWidth === b.bitWidth && a.isSigned === b.isSigned;
    }
    case Type.Float:
      return a.precision === (known(second) as typeof a).precision;
    case Type.Decimal: {
      const b = known(second) as typeof a;
      return a.bitWidth === b.bitWidth && a.precision === b.precision && a.scale === b.scale;
    }
    case Type.Timestamp: {
      const b = known(second) as typeof a;
      return a.unit === b.unit && (a.timezone || '') === (b.timezone || '');
    }
    case Type.Date:
    case Type.Time:
    case Type.Duration:
    case Type.Interval:
      return a.unit === (known(second) as typeof a).unit;
    case Type.FixedSizeBinary:
      return a.byteWidth === (known(second) as typeof a).byteWidth;
    case Type.FixedSizeList:
      return a.listSize === (known(second) as typeof a).listSize;
    case Type.Struct:
      return sameMemberNames(first, second);
    case Type.Union: {
      const b = known(second) as typeof a;
      return (
        a.mode === b.mode && sameMemberNames(first, second) && a.typeIds.every((id, i) => id === b.typeIds[i])
      );
    }
    case Type.Dictionary:
      return sameOuterType(a.indices, (known(second) as typeof a).indices);
    default:
      return true;
  }
}

/**
 * Whether the same bytes mean the same values in both types. Nullability, metadata, dictionary ids and the
 * names of list items and map entries do not count. (apache-arrow's `compareTypes` ignores a decimal's
 * scale.)
 */
export function sameType(first: DataType, second: DataType): boolean {
  if (first === second) return true;
  if (!sameOuterType(first, second)) return false;
  const a = known(first);
  if (a.typeId === Type.Dictionary) return sameType(a.dictionary, (known(second) as typeof a).dictionary);
  const fieldsOf = a.typeId === Type.Map ? mapFields : childFields;
  const [ours, theirs] = [fieldsOf(first), fieldsOf(second)];
  return (
    ours.length === theirs.length && ours.every((field, index) => sameType(field.type, theirs[index].type))
  );
}

/** Arrow's days have no leap seconds. */
export const MS_PER_DAY = 86_400_000;

/** A bigint, as counts of nanoseconds are. */
export const NS_PER_MS = 1_000_000n;
