// Writes a Schema message.
import * as arrow from 'apache-arrow';
import { Field, Message, Schema, Type, type DataType } from 'apache-arrow';
import { childFields, known, mapFields } from '../types/data-type.js';

/** The Map type of a key and a value. The format allows no NULL entry or key, whatever was declared. */
export function mapType(key: Field<DataType>, value: Field<DataType>, keysSorted = false): DataType {
  // Map_ renames the fields that it is given, so it gets its own.
  const members = [
    new Field('key', key.type, false, key.metadata),
    new Field('value', value.type, value.nullable, value.metadata),
  ];
  return new arrow.Map_(new Field('entries', new arrow.Struct(members), false) as Field<never>, keysSorted);
}

/**
 * Fields as a schema message needs them: each dictionary has an id of its own, even where a type is reused.
 */
export function forWire(fields: readonly Field<DataType>[]): Field<DataType>[] {
  let nextId = 0;
  const rebuildField = ({ name, type, nullable, metadata }: Field<DataType>): Field<DataType> =>
    new Field(name, rebuild(type), Boolean(nullable), metadata);
  const rebuild = (dataType: DataType): DataType => {
    const type = known(dataType);
    const children = (): Field[] => childFields(dataType).map(rebuildField);
    switch (type.typeId) {
      case Type.List:
        return new arrow.List(children()[0]);
      case Type.LargeList:
        return new arrow.LargeList(children()[0]);
      case Type.FixedSizeList:
        return new arrow.FixedSizeList(type.listSize, children()[0]);
      case Type.Struct:
        return new arrow.Struct(children());
      case Type.Union:
        return new arrow.Union(type.mode, type.typeIds, children());
      case Type.Map: {
        const [key, value] = mapFields(dataType).map(rebuildField);
        return mapType(key, value, type.keysSorted);
      }
      case Type.Dictionary: {
        const id = nextId++;
        return new arrow.Dictionary(rebuild(type.dictionary), type.indices, id, type.isOrdered);
      }
      default:
        return dataType;
    }
  };
  return fields.map(rebuildField);
}

/** The bare flatbuffer of a Schema message. `fields` come from `forWire`. */
export function writeSchema(fields: Field<DataType>[], metadata: Map<string, string>): Uint8Array {
  return Message.encode(Message.from(new Schema(fields, metadata)));
}
