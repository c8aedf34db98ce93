// Picks the writer for a type. read.ts mirrors it.
import { DataType, Type, type Field } from 'apache-arrow';
import { typeName } from '../types/type-name.js';
import { BinaryWriter, fixedBinaryLayout } from './binary.js';
import { boolLayout } from './bool.js';
import { ColumnWriter } from './column-writer.js';
import { decimalLayout } from './decimal.js';
import { DictionaryWriter } from './dictionary.js';
import { FixedWriter } from './fixed-writer.js';
import { floatLayout } from './float.js';
import type { Normalize } from './identity.js';
import { bigIntLayout, integerLayout } from './integer.js';
import { intervalLayout } from './interval.js';
import { orNull, type ValueWriter } from './layout.js';
import { ListWriter, fixedListWriter } from './list.js';
import { MapWriter } from './map.js';
import { NEW_MEMORY, type Room } from './memory.js';
import { wrongKind } from './misfit.js';
import { dataReader } from './read.js';
import { structWriter } from './struct.js';
import { dateLayout, timeLayout, timestampLayout } from './temporal.js';
import { TextWriter } from './text.js';
import { UnionWriter } from './union.js';

export type Slot = Pick<Field<DataType>, 'type' | 'nullable'>;

function nullWriter(type: DataType): ValueWriter {
  return {
    write(value) {
      throw wrongKind(type, value, 'null');
    },
    skip: () => undefined,
    finish: () => ({}),
  };
}

function normalizer(type: DataType): Normalize {
  return (values) => {
    const column = columnWriter({ type, nullable: true }, values.length);
    for (const value of values) column.push(value);
    const read = orNull(dataReader(column.finish()));
    return values.map((_, index) => read(index));
  };
}

function valueWriter(type: DataType, room: Room): ValueWriter {
  // The switch has told the type, which TypeScript cannot see from its id.
  const typed = type as never;
  const child = (slot: Slot): ColumnWriter => columnWriter(slot, room.capacity, room.memory);
  switch (type.typeId) {
    case Type.Null:
      return nullWriter(type);
    case Type.Bool:
      return new FixedWriter(boolLayout(typed), room);
    case Type.Int:
      return new FixedWriter(integerLayout(typed), room);
    case Type.Time:
      return new FixedWriter(timeLayout(typed), room);
    case Type.Duration:
      return new FixedWriter(bigIntLayout(type), room);
    case Type.Float:
      return new FixedWriter(floatLayout(typed), room);
    case Type.Decimal:
      return new FixedWriter(decimalLayout(typed), room);
    case Type.Date:
      return new FixedWriter(dateLayout(typed), room);
    case Type.Timestamp:
      return new FixedWriter(timestampLayout(typed), room);
    case Type.Interval:
      return new FixedWriter(intervalLayout(typed), room);
    case Type.Utf8:
    case Type.LargeUtf8:
    case Type.Utf8View:
      return new TextWriter(type, room);
    case Type.Binary:
    case Type.LargeBinary:
    case Type.BinaryView:
      return new BinaryWriter(type, room);
    case Type.FixedSizeBinary:
      return new FixedWriter(fixedBinaryLayout(typed), room);
    case Type.List:
    case Type.LargeList:
      return new ListWriter(typed, child(type.children[0]), room);
    case Type.FixedSizeList:
      return fixedListWriter(typed, child(type.children[0]));
    case Type.Struct:
      return structWriter(typed, type.children.map(child));
    case Type.Map: {
      const [key, value] = (type.children[0].type as DataType).children as Slot[];
      return new MapWriter(
        typed,
        child({ type: key.type, nullable: false }),
        child(value),
        normalizer(key.type),
      );
    }
    case Type.Union:
      return new UnionWriter(typed, type.children.map(child));
    case Type.Dictionary: {
      const entry = (type as DataType & { dictionary: DataType }).dictionary;
      const entries = columnWriter({ type: entry, nullable: false }, 0);
      return new DictionaryWriter(typed, entries, normalizer(entry), room);
    }
    default:
      throw new TypeError(`${typeName(type)} has no JS value`);
  }
}

/** Whether a column can say that a row has no value. */
export function takesNull({ type, nullable }: Slot): boolean {
  if (DataType.isUnion(type)) return type.children.some(takesNull);
  return nullable || DataType.isNull(type);
}

export function columnWriter(slot: Slot, capacity: number, memory = NEW_MEMORY): ColumnWriter {
  return new ColumnWriter(slot.type, takesNull(slot), valueWriter(slot.type, { capacity, memory }));
}
