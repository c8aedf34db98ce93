import * as arrow from 'apache-arrow';
import { type DataType, Field, IntervalUnit, Precision, Type } from 'apache-arrow';
import { mapType } from '../../columns/ipc/write-schema.js';
import { EXTENSION_NAME, isJsonField } from '../../columns/types/json-field.js';
import { childFields, isBinary, isList, isText, known, mapFields } from '../../columns/types/known-type.js';
import { sqlIdentifier, sqlInteger } from '../../columns/types/sql-name.js';
import { type Engine, type EngineField, LackingType, plainType } from './engine.js';

function translate(declared: Field<DataType>): EngineField {
  // RisingWave has no NOT NULL in a type, and compares the nullability of children.
  const as = (type: DataType, sql: string, extension?: string): EngineField => {
    const metadata = new Map(extension === undefined ? [] : [[EXTENSION_NAME, extension]]);
    return { field: new Field(declared.name, type, true, metadata), sql };
  };
  const plain = plainType(declared);
  if (isText(plain)) {
    return isJsonField(declared)
      ? as(new arrow.Utf8(), 'JSONB', 'arrowudf.json')
      : as(new arrow.Utf8(), 'VARCHAR');
  }
  if (isBinary(plain)) return as(new arrow.Binary(), 'BYTEA');
  if (isList(plain)) {
    const item = translate(childFields(plain)[0]);
    return as(new arrow.List(item.field), `${item.sql}[]`);
  }
  const type = known(plain);
  switch (type.typeId) {
    case Type.Bool:
      return as(plain, 'BOOLEAN');
    case Type.Int:
      if (!type.isSigned || type.bitWidth === 8) break;
      return as(plain, sqlInteger(type.bitWidth, true));
    case Type.Float:
      if (type.precision === Precision.HALF) break;
      return as(plain, type.precision === Precision.SINGLE ? 'REAL' : 'DOUBLE PRECISION');
    case Type.Decimal:
      return as(new arrow.Utf8(), 'DECIMAL', 'arrowudf.decimal');
    case Type.Date:
      return as(new arrow.DateDay(), 'DATE');
    case Type.Time:
      return as(new arrow.TimeMicrosecond(), 'TIME');
    case Type.Timestamp:
      return type.timezone
        ? as(new arrow.TimestampMicrosecond('+00:00'), 'TIMESTAMPTZ')
        : as(new arrow.TimestampMicrosecond(), 'TIMESTAMP');
    case Type.Interval:
      if (type.unit !== IntervalUnit.MONTH_DAY_NANO) break;
      return as(plain, 'INTERVAL');
    case Type.Struct: {
      const members = childFields(plain).map(translate);
      if (members.length === 0) break;
      const listed = members.map(({ field, sql }) => `${sqlIdentifier(field.name)} ${sql}`).join(', ');
      return as(new arrow.Struct(members.map(({ field }) => field)), `STRUCT<${listed}>`);
    }
    case Type.Map: {
      if (type.keysSorted) break;
      const [key, value] = mapFields(plain).map(translate);
      return as(mapType(key.field, value.field), `MAP(${key.sql}, ${value.sql})`);
    }
    default:
  }
  throw new LackingType(plain);
}

export const risingwave: Engine = { name: 'RisingWave', leniency: {}, translate };
