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

function valueWriter(type: DataType, capacity: number): ValueWriter {
  // The switch has told the type, which TypeScript cannot see from its id.
  const typed = type as never;
  const child = (slot: Slot): ColumnWriter => columnWriter(slot, capacity);
  switch (type.typeId) {
    case Type.Null:
      return nullWriter(type);
    case Type.Bool:
      return new FixedWriter(boolLayout(typed), capacity);
    case Type.Int:
      return new FixedWriter(integerLayout(typed), capacity);
    case Type.Time:
      return new FixedWriter(timeLayout(typed), capacity);
    case Type.Duration:
      return new FixedWriter(bigIntLayout(type), capacity);
    case Type.Float:
      return new FixedWriter(floatLayout(typed), capacity);
    case Type.Decimal:
      return new FixedWriter(decimalLayout(typed), capacity);
    case Type.Date:
      return new FixedWriter(dateLayout(typed), capacity);
    case Type.Timestamp:
      return new FixedWriter(timestampLayout(typed), capacity);
    case Type.Interval:
      return new FixedWriter(intervalLayout(typed), capacity);
    case Type.Utf8:
    case Type.LargeUtf8:
    case Type.Utf8View:
      return new TextWriter(type, capacity);
    case Type.Binary:
    case Type.LargeBinary:
    case Type.BinaryView:
      return new BinaryWriter(type, capacity);
    case Type.FixedSizeBinary:
      return new FixedWriter(fixedBinaryLayout(typed), capacity);
    case Type.List:
    case Type.LargeList:
      return new ListWriter(typed, child(type.children[0]), capacity);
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
      return new DictionaryWriter(typed, entries, normalizer(entry), capacity);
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

/** @param capacity The length to expect. A column may grow past it. */
export function columnWriter(slot: Slot, capacity: number): ColumnWriter {
  return new ColumnWriter(slot.type, takesNull(slot), valueWriter(slot.type, capacity));
}
