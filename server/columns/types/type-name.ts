import { type DataType, DateUnit, type Field, Type, UnionMode } from 'apache-arrow';
import { EXTENSION_NAME } from './json-field.js';
import { childFields, known, mapFields } from './known-type.js';

const TIME_UNITS = ['s', 'ms', 'us', 'ns'];
const INTERVAL_UNITS = ['YearMonth', 'DayTime', 'MonthDayNano'];

/** A field's name for a message: quoted, with control characters escaped, unless it is a plain word. */
export function quoteName(name: string): string {
  return /^[\p{L}_][\p{L}\p{N}_]*$/u.test(name) ? name : JSON.stringify(name);
}

/** A field's type, with its extension and its nullability. */
export function fieldTypeName(field: Field<DataType>): string {
  const extension = field.metadata.get(EXTENSION_NAME);
  const suffix = extension === undefined ? '' : ` as ${JSON.stringify(extension)}`;
  return `${typeName(field.type)}${suffix}${field.nullable ? '' : ' not null'}`;
}

const member = (field: Field<DataType>): string => `${quoteName(field.name)}: ${fieldTypeName(field)}`;

/** Arrow's name for a type: `Int32`, `Decimal128(10, 2)`, `List<Int32>`. */
export function typeName(dataType: DataType): string {
  const type = known(dataType);
  const children = childFields(dataType);
  switch (type.typeId) {
    case Type.Int:
      return `${type.isSigned ? 'Int' : 'Uint'}${type.bitWidth}`;
    case Type.Float:
      return `Float${16 << type.precision}`;
    case Type.Decimal:
      return `Decimal${type.bitWidth}(${type.precision}, ${type.scale})`;
    case Type.Date:
      return type.unit === DateUnit.DAY ? 'Date32' : 'Date64';
    case Type.Time:
      return `Time${type.bitWidth}(${TIME_UNITS[type.unit]})`;
    case Type.Timestamp:
      return `Timestamp(${TIME_UNITS[type.unit]}${type.timezone ? `, ${JSON.stringify(type.timezone)}` : ''})`;
    case Type.Duration:
      return `Duration(${TIME_UNITS[type.unit]})`;
    case Type.Interval:
      return `Interval(${INTERVAL_UNITS[type.unit]})`;
    case Type.FixedSizeBinary:
      return `FixedSizeBinary(${type.byteWidth})`;
    case Type.List:
    case Type.LargeList:
      return `${Type[type.typeId]}<${fieldTypeName(children[0])}>`;
    case Type.FixedSizeList:
      return `FixedSizeList<${fieldTypeName(children[0])}, ${type.listSize}>`;
    case Type.Struct:
      return `Struct<${children.map(member).join(', ')}>`;
    case Type.Map: {
      const [key, value] = mapFields(dataType);
      return `Map<${typeName(key.type)}, ${fieldTypeName(value)}${type.keysSorted ? ', sorted' : ''}>`;
    }
    case Type.Union: {
      const numbered = type.typeIds.some((id, index) => id !== index);
      const members = children.map(
        (field, index) => member(field) + (numbered ? ` = ${type.typeIds[index]}` : ''),
      );
      return `${type.mode === UnionMode.Dense ? 'Dense' : 'Sparse'}Union<${members.join(', ')}>`;
    }
    case Type.Dictionary:
      return `Dictionary<${typeName(type.indices)}, ${typeName(type.dictionary)}>`;
    default:
      return Type[type.typeId] ?? `an unknown type (${type.typeId})`;
  }
}
