import { type DataType, DateUnit, IntervalUnit, Precision, TimeUnit, Type } from 'apache-arrow';
import { childFields, isBinary, isText, known } from './known-type.js';

const INTEGERS: Record<number, string> = { 8: 'TINYINT', 16: 'SMALLINT', 32: 'INT', 64: 'BIGINT' };

/** Names that people give to members, and that SQL takes for its own. */
const RESERVED = new Set(
  'all and as case check column default desc end from group in is limit not null offset on or order select table to user when where'.split(
    ' ',
  ),
);

export function sqlIdentifier(name: string): string {
  return /^[a-z_][a-z0-9_]*$/.test(name) && !RESERVED.has(name) ? name : `"${name.replaceAll('"', '""')}"`;
}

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
