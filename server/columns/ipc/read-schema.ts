// Arrow's Schema.fbs. The numbers are its tables' field positions.
import * as arrow from 'apache-arrow';
import { Field, Type, type DataType } from 'apache-arrow';
import { FlatTable, malformed, openMessage } from '../../protocol/index.js';
import { invalid, overLimit } from '../error.js';
import { Budget } from '../memory.js';
import { sameType } from '../types/data-type.js';
import { MAX_FIELDS, MAX_NESTING, typeFault } from '../types/validate.js';

const SCHEMA = { endianness: 0, fields: 1, metadata: 2 } as const;
const FIELD = { name: 0, nullable: 1, typeId: 2, type: 3, dictionary: 4, children: 5, metadata: 6 } as const;
const ENCODING = { id: 0, keyType: 1, isOrdered: 2 } as const;
const MAX_UNION_MEMBERS = 128;

/** Tables and strings can be shared within a flatbuffer, so a small one may stand for far more. */
const SHARING_ALLOWANCE = 16 << 20;
const ENTRY_COST = 32;

/** Valid Arrow that apache-arrow cannot hold, by type id. */
const UNSUPPORTED = new Map([
  [22, 'a RunEndEncoded column, which is not supported; cast it to the type of its values'],
  [25, 'a ListView column, which is not supported; cast it to List'],
  [26, 'a LargeListView column, which is not supported; cast it to LargeList'],
]);

/** A schema as a caller sent it. */
export interface WireSchema {
  readonly fields: readonly Field<DataType>[];
  readonly metadata: ReadonlyMap<string, string>;
  /** The type of each dictionary's values, by id. */
  readonly dictionaries: ReadonlyMap<number, DataType>;
}

function sound(type: DataType): DataType {
  const fault = typeFault(type);
  if (fault !== undefined) throw invalid(`a schema with ${fault}`);
  return type;
}

const readInt = (table: FlatTable): arrow.Int => new arrow.Int(table.flag(1), table.int32(0) as 32);

function readUnion(table: FlatTable, children: Field[]): DataType {
  const { at, count } = table.vector(1, 4);
  if (count > MAX_UNION_MEMBERS) throw malformed('a Union has too many type ids');
  const ids = Array.from({ length: count || children.length }, (_, index) =>
    count === 0 ? index : table.view.getInt32(at + 4 * index, true),
  );
  return new arrow.Union(table.int16(0), ids, children);
}

function onlyChild(children: Field[]): Field {
  if (children.length !== 1) throw malformed('a list or Map does not have exactly one child');
  return children[0];
}

class SchemaReader {
  readonly dictionaries = new Map<number, DataType>();
  private fieldCount = 0;

  constructor(private readonly budget: Budget) {}

  fields(parent: FlatTable, position: number, depth: number): Field<DataType>[] {
    return Array.from(parent.tables(position), (table) => this.field(table, depth));
  }

  // Metadata may hold any bytes. It is never compared, so what is not UTF-8 need not survive.
  metadata(parent: FlatTable, position: number): Map<string, string> {
    const metadata = new Map<string, string>();
    for (const entry of parent.tables(position)) {
      const [key, value] = [entry.bytes(0), entry.bytes(1)];
      this.budget.spend(ENTRY_COST + key.length + value.length);
      metadata.set(key.toString(), value.toString());
    }
    return metadata;
  }

  private string(table: FlatTable, position: number): string {
    this.budget.spend(table.vector(position, 1).count);
    return table.string(position);
  }

  private field(table: FlatTable, depth: number): Field<DataType> {
    if (depth > MAX_NESTING) throw overLimit(`a type nested deeper than the limit of ${MAX_NESTING} levels`);
    if (++this.fieldCount > MAX_FIELDS) throw overLimit(`a schema of more than ${MAX_FIELDS} fields`);
    const typeId = table.byte(FIELD.typeId);
    const refusal = UNSUPPORTED.get(typeId);
    if (refusal !== undefined) throw invalid(refusal);
    const parameters = table.table(FIELD.type);
    if (!parameters) throw malformed('a field has no type');
    const plain = sound(this.type(typeId, parameters, this.fields(table, FIELD.children, depth + 1)));
    const encoding = table.table(FIELD.dictionary);
    const type = encoding ? this.dictionary(encoding, plain) : plain;
    return new Field(
      this.string(table, FIELD.name),
      type,
      table.flag(FIELD.nullable),
      this.metadata(table, FIELD.metadata),
    );
  }

  private dictionary(encoding: FlatTable, values: DataType): DataType {
    const id = encoding.int64(ENCODING.id);
    if (!Number.isSafeInteger(id)) throw malformed('a dictionary id is out of range');
    const shared = this.dictionaries.get(id) ?? values;
    if (!sameType(shared, values)) throw malformed('two types of dictionary have the same id');
    this.dictionaries.set(id, shared);
    const keyType = encoding.table(ENCODING.keyType);
    const keys = (keyType ? readInt(keyType) : new arrow.Int32()) as arrow.Int32;
    return sound(new arrow.Dictionary(values, keys, id, encoding.flag(ENCODING.isOrdered)));
  }

  private type(typeId: Type, table: FlatTable, children: Field[]): DataType {
    switch (typeId) {
      case Type.Null:
        return new arrow.Null();
      case Type.Bool:
        return new arrow.Bool();
      case Type.Int:
        return readInt(table);
      case Type.Float:
        return new arrow.Float(table.int16(0));
      case Type.Decimal:
        return new arrow.Decimal(table.int32(1), table.int32(0), table.int32(2, 128));
      case Type.Utf8:
        return new arrow.Utf8();
      case Type.LargeUtf8:
        return new arrow.LargeUtf8();
      case Type.Utf8View:
        return new arrow.Utf8View();
      case Type.Binary:
        return new arrow.Binary();
      case Type.LargeBinary:
        return new arrow.LargeBinary();
      case Type.BinaryView:
        return new arrow.BinaryView();
      case Type.FixedSizeBinary:
        return new arrow.FixedSizeBinary(table.int32(0));
      case Type.Date:
        return new arrow.Date_(table.int16(0, arrow.DateUnit.MILLISECOND));
      case Type.Time:
        return new arrow.Time(table.int16(0, arrow.TimeUnit.MILLISECOND), table.int32(1, 32) as 32);
      case Type.Timestamp:
        return new arrow.Timestamp(table.int16(0), this.string(table, 1) || null);
      case Type.Duration:
        return new arrow.Duration(table.int16(0, arrow.TimeUnit.MILLISECOND));
      case Type.Interval:
        return new arrow.Interval(table.int16(0));
      case Type.List:
        return new arrow.List(onlyChild(children));
      case Type.LargeList:
        return new arrow.LargeList(onlyChild(children));
      case Type.FixedSizeList:
        return new arrow.FixedSizeList(table.int32(0), onlyChild(children));
      case Type.Map:
        return new arrow.Map_(onlyChild(children) as Field<never>, table.flag(0));
      case Type.Struct:
        return new arrow.Struct(children);
      case Type.Union:
        return readUnion(table, children);
      default:
        throw invalid(`a column of the unknown type ${typeId}`);
    }
  }
}

/** Reads the bare flatbuffer of a Schema message. */
export function readSchema(header: Uint8Array): WireSchema {
  const schema = openMessage(FlatTable.root(header), 'Schema');
  if (schema.int16(SCHEMA.endianness) !== 0) {
    throw invalid('big-endian data, which is not supported; send it little-endian');
  }
  const reader = new SchemaReader(
    new Budget(header.length + SHARING_ALLOWANCE, 'of names and metadata in one schema'),
  );
  return {
    fields: reader.fields(schema, SCHEMA.fields, 1),
    metadata: reader.metadata(schema, SCHEMA.metadata),
    dictionaries: reader.dictionaries,
  };
}
