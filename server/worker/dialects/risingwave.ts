// RisingWave's types for the declared ones.
import * as arrow from 'apache-arrow';
import { Field, IntervalUnit, Precision, Type, type DataType } from 'apache-arrow';
import {
  EXTENSION_NAME,
  childFields,
  isBinary,
  isJsonField,
  isList,
  isText,
  known,
  mapFields,
  mapType,
  sqlIdentifier,
  sqlInteger,
} from '../../columns/index.js';
import { lackingType, plainType, type EngineField, type SqlEngine } from './engine.js';

function toRisingWave(declared: Field<DataType>): EngineField {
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
    const item = toRisingWave(childFields(plain)[0]);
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
      const members = childFields(plain).map(toRisingWave);
      if (members.length === 0) break;
      const listed = members.map(({ field, sql }) => `${sqlIdentifier(field.name)} ${sql}`).join(', ');
      return as(new arrow.Struct(members.map(({ field }) => field)), `STRUCT<${listed}>`);
    }
    case Type.Map: {
      if (type.keysSorted) break;
      const [key, value] = mapFields(plain).map(toRisingWave);
      return as(mapType(key.field, value.field), `MAP(${key.sql}, ${value.sql})`);
    }
    default:
  }
  throw lackingType(plain);
}

/** The dialect of RisingWave. */
export const risingwave: SqlEngine = { name: 'RisingWave', conversionOptions: {}, translate: toRisingWave };
