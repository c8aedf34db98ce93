import { type DataType, Type } from 'apache-arrow';
import { childFields, known, mapFields } from './known-type.js';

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
 * names of list items and map entries do not count. (apache-arrow's `compareTypes` ignores a decimal's scale.)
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
