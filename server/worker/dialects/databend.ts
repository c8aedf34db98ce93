// Databend's types for the declared ones.
import * as arrow from 'apache-arrow';
import { Field, Precision, Type, type DataType } from 'apache-arrow';
import {
  MAX_DECIMAL_DIGITS,
  childFields,
  isBinary,
  isJsonField,
  isList,
  isText,
  known,
  mapFields,
  mapType,
  sqlInteger,
} from '../../columns/index.js';
import { lackingType, plainType, type EngineField, type SqlEngine } from './engine.js';

function toDatabend(declared: Field<DataType>, nullable = declared.nullable): EngineField {
  // In Databend's CREATE FUNCTION a type is nullable unless it says otherwise.
  const as = (type: DataType, sql: string, extension?: string): EngineField => {
    const metadata = new Map(extension === undefined ? [] : [['Extension', extension]]);
    return {
      field: new Field(declared.name, type, nullable, metadata),
      sql: nullable ? sql : `${sql} NOT NULL`,
    };
  };
  const plain = plainType(declared);
  if (isText(plain)) {
    return isJsonField(declared)
      ? as(new arrow.LargeBinary(), 'VARIANT', 'Variant')
      : as(new arrow.LargeUtf8(), 'VARCHAR');
  }
  if (isBinary(plain)) return as(new arrow.LargeBinary(), 'BINARY');
  if (isList(plain)) {
    const item = toDatabend(childFields(plain)[0]);
    return as(new arrow.LargeList(item.field), `ARRAY(${item.sql})`);
  }
  const type = known(plain);
  switch (type.typeId) {
    case Type.Bool:
      return as(plain, 'BOOLEAN');
    case Type.Int:
      return as(plain, sqlInteger(type.bitWidth, type.isSigned));
    case Type.Float:
      if (type.precision === Precision.HALF) break;
      return as(plain, type.precision === Precision.SINGLE ? 'FLOAT' : 'DOUBLE');
    case Type.Decimal: {
      const { precision, scale } = type;
      if (scale < 0) break;
      const bitWidth = precision <= MAX_DECIMAL_DIGITS[128] ? 128 : 256;
      return as(new arrow.Decimal(scale, precision, bitWidth), `DECIMAL(${precision}, ${scale})`);
    }
    case Type.Date:
      return as(new arrow.DateDay(), 'DATE');
    case Type.Timestamp:
      return as(new arrow.TimestampMicrosecond(), 'TIMESTAMP');
    case Type.Struct: {
      const members = childFields(plain).map((member) => toDatabend(member));
      if (members.length === 0) break;
      return as(
        new arrow.Struct(members.map(({ field }) => field)),
        `TUPLE(${members.map(({ sql }) => sql).join(', ')})`,
      );
    }
    case Type.Map: {
      if (type.keysSorted) break;
      const [key, value] = mapFields(plain).map((field, index) =>
        toDatabend(field, index === 1 && field.nullable),
      );
      return as(mapType(key.field, value.field), `MAP(${key.sql}, ${value.sql})`);
    }
    default:
  }
  throw lackingType(plain);
}

/** The dialect of Databend. */
export const databend: SqlEngine = {
  name: 'Databend',
  // It numbers a tuple's members, and its timestamps are instants though their type names no zone.
  conversionOptions: { membersByPosition: true, anyZone: true },
  translate: (declared) => toDatabend(declared),
};
