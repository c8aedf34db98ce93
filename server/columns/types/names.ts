// Types' names, in Arrow's words for messages and in SQL's for signatures.
import {
  DateUnit,
  IntervalUnit,
  Precision,
  TimeUnit,
  Type,
  UnionMode,
  type DataType,
  type Field,
} from 'apache-arrow';
import { EXTENSION_NAME, childFields, isBinary, isText, known, mapFields } from './data-type.js';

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

const memberName = (field: Field<DataType>): string => `${quoteName(field.name)}: ${fieldTypeName(field)}`;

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
      return `Struct<${children.map(memberName).join(', ')}>`;
    case Type.Map: {
      const [key, value] = mapFields(dataType);
      return `Map<${typeName(key.type)}, ${fieldTypeName(value)}${type.keysSorted ? ', sorted' : ''}>`;
    }
    case Type.Union: {
      const numbered = type.typeIds.some((id, index) => id !== index);
      const members = children.map(
        (field, index) => memberName(field) + (numbered ? ` = ${type.typeIds[index]}` : ''),
      );
      return `${type.mode === UnionMode.Dense ? 'Dense' : 'Sparse'}Union<${members.join(', ')}>`;
    }
    case Type.Dictionary:
      return `Dictionary<${typeName(type.indices)}, ${typeName(type.dictionary)}>`;
    default:
      return Type[type.typeId] ?? `an unknown type (${type.typeId})`;
  }
}

const INTEGERS: Record<number, string> = { 8: 'TINYINT', 16: 'SMALLINT', 32: 'INT', 64: 'BIGINT' };

/** Names that people give to members, and that SQL takes for its own. */
const SQL_KEYWORDS = new Set(
  'all and as case check column default desc end from group in is limit not null offset on or order select table to user when where'.split(
    ' ',
  ),
);

/** A name as SQL needs it: quoted, unless it is a plain lower-case word. */
export function sqlIdentifier(name: string): string {
  return /^[a-z_][a-z0-9_]*$/.test(name) && !SQL_KEYWORDS.has(name)
    ? name
    : `"${name.replaceAll('"', '""')}"`;
}

/** SQL's name for an integer type. */
export const sqlInteger = (bitWidth: number, isSigned: boolean): string =>
  `${INTEGERS[bitWidth]}${isSigned ? '' : ' UNSIGNED'}`;

/** DataFusion's SQL name for a type that passes for this one, if there is any. */
export function sqlName(dataType: DataType): string | undefined {
  const type = known(dataType);
  const children = childFields(dataType);
  switch (type.typeId) {
    case Type.Bool:
      return 'BOOLEAN';
    case Type.Int:
      return sqlInteger(type.bitWidth, type.isSigned);
    case Type.Float:
      return type.precision === Precision.HALF
        ? undefined
        : type.precision === Precision.SINGLE
          ? 'REAL'
          : 'DOUBLE';
    case Type.Decimal:
      return `DECIMAL(${type.precision}, ${type.scale})`;
    case Type.Date:
      return type.unit === DateUnit.DAY ? 'DATE' : undefined;
    case Type.Time:
      return type.unit === TimeUnit.NANOSECOND ? 'TIME' : undefined;
    case Type.Timestamp: {
      const precision = type.unit === TimeUnit.NANOSECOND ? '' : `(${3 * type.unit})`;
      return `TIMESTAMP${precision}${type.timezone ? ' WITH TIME ZONE' : ''}`;
    }
    case Type.Interval:
      return type.unit === IntervalUnit.MONTH_DAY_NANO ? 'INTERVAL' : undefined;
    case Type.FixedSizeBinary:
      return undefined;
    case Type.List:
    case Type.LargeList:
    case Type.FixedSizeList: {
      const item = sqlName(children[0].type);
      return item && `${item}[${type.typeId === Type.FixedSizeList ? type.listSize : ''}]`;
    }
    case Type.Struct: {
      const names = children.map((field) => sqlName(field.type));
      if (names.includes(undefined)) return undefined;
      return `STRUCT<${children.map((field, index) => `${sqlIdentifier(field.name)} ${names[index]}`).join(', ')}>`;
    }
    case Type.Dictionary:
      return sqlName(type.dictionary);
    default:
      return isText(dataType) ? 'VARCHAR' : isBinary(dataType) ? 'BYTEA' : undefined;
  }
}
