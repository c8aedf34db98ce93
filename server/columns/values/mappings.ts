// Which reader and which writer each Arrow type has. A new type needs one entry in `MAPPINGS`.
import { DataType, Precision, TimeUnit, Type, type Data, type Dictionary, type Vector } from 'apache-arrow';
import { bitmapBytes, bitsWhere, isSet } from '../bits.js';
import { wrongKind } from '../error.js';
import { NO_ARENA, type Values } from '../memory.js';
import { childFields, mapFields, type FieldType } from '../types/data-type.js';
import { typeName } from '../types/names.js';
import { BinaryWriter, fixedBinaryLayout, readBinaries, readFixedBinaries } from './binary.js';
import { decimalLayout, readDecimals } from './decimal.js';
import { DictionaryWriter, dictionaryReader } from './dictionary.js';
import { intervalLayout, readIntervals } from './interval.js';
import { ListWriter, fixedListWriter, readFixedLists, readLists } from './list.js';
import { MapWriter, readMaps } from './map.js';
import {
  bigIntLayout,
  boolLayout,
  floatLayout,
  integerLayout,
  readBools,
  readElements,
  readFloats,
} from './primitive.js';
import {
  ColumnWriter,
  FixedWriter,
  numericOffsets,
  orNull,
  validityOf,
  type ColumnReader,
  type FixedLayout,
  type NumericOffsets,
  type Read,
  type RoundTrip,
  type ValueWriter,
  type WriterSpace,
} from './reader-writer.js';
import { readStructs, structWriter } from './struct.js';
import { dateLayout, readDates, readTimestamps, timeLayout, timestampLayout } from './temporal.js';
import { TextWriter, readTexts } from './text.js';
import { UnionWriter, readUnions } from './union.js';

/** How the values of one type cross to JS and back. The type's id picks the entry, hence `never`. */
interface ValueMapping {
  /** Absent where the type has NULLs that are not in its own bitmap, which `dataReader` deals with. */
  readonly read?: (data: Data<never>) => Read;
  readonly write: (type: never, space: WriterSpace) => ValueWriter;
}

const readChild = (data: Data): Read => orNull(dataReader(data));

const childWriter = (field: FieldType, { capacity, arena }: WriterSpace): ColumnWriter =>
  columnWriter(field, capacity, arena);

const childWriters = (type: DataType, space: WriterSpace): ColumnWriter[] =>
  childFields(type).map((field) => childWriter(field, space));

function fixedWidth(read: ValueMapping['read'], layout: (type: never) => FixedLayout): ValueMapping {
  return { read, write: (type, space) => new FixedWriter(layout(type), space) };
}

function nullWriter(type: DataType): ValueWriter {
  return {
    write(value) {
      throw wrongKind(type, value, 'null');
    },
    skip: () => undefined,
    finish: () => ({}),
  };
}

function roundTrip(type: DataType): RoundTrip {
  return (values) => {
    const column = columnWriter({ type, nullable: true }, values.length);
    for (const value of values) column.push(value);
    const read = orNull(dataReader(column.finish()));
    return values.map((_, index) => read(index));
  };
}

const TEXT_MAPPING: ValueMapping = { read: readTexts, write: (type, space) => new TextWriter(type, space) };
const BINARY_MAPPING: ValueMapping = {
  read: readBinaries,
  write: (type, space) => new BinaryWriter(type, space),
};
const LIST_MAPPING: ValueMapping = {
  read: (data) => readLists(data, readChild(data.children[0])),
  write: (type, space) => new ListWriter(type, childWriters(type, space)[0], space),
};

const MAPPINGS: Partial<Record<Type, ValueMapping>> = {
  [Type.Null]: { write: nullWriter },
  [Type.Bool]: fixedWidth(readBools, boolLayout),
  [Type.Int]: fixedWidth(readElements, integerLayout),
  [Type.Float]: fixedWidth(readFloats, floatLayout),
  [Type.Decimal]: fixedWidth(readDecimals, decimalLayout),
  [Type.Date]: fixedWidth(readDates, dateLayout),
  [Type.Time]: fixedWidth(readElements, timeLayout),
  [Type.Timestamp]: fixedWidth(readTimestamps, timestampLayout),
  [Type.Duration]: fixedWidth(readElements, bigIntLayout),
  [Type.Interval]: fixedWidth(readIntervals, intervalLayout),
  [Type.FixedSizeBinary]: fixedWidth(readFixedBinaries, fixedBinaryLayout),
  [Type.Utf8]: TEXT_MAPPING,
  [Type.LargeUtf8]: TEXT_MAPPING,
  [Type.Utf8View]: TEXT_MAPPING,
  [Type.Binary]: BINARY_MAPPING,
  [Type.LargeBinary]: BINARY_MAPPING,
  [Type.BinaryView]: BINARY_MAPPING,
  [Type.List]: LIST_MAPPING,
  [Type.LargeList]: LIST_MAPPING,
  [Type.FixedSizeList]: {
    read: (data) => readFixedLists(data, readChild(data.children[0])),
    write: (type, space) => fixedListWriter(type, childWriters(type, space)[0]),
  },
  [Type.Struct]: {
    read: (data) => readStructs(data.type, data.children.map(readChild)),
    write: (type, space) => structWriter(type, childWriters(type, space)),
  },
  [Type.Map]: {
    read(data) {
      const [keys, values] = data.children[0].children;
      return readMaps(data, readChild(keys), readChild(values));
    },
    write(type, space) {
      const [key, value] = mapFields(type);
      const keys = childWriter({ type: key.type, nullable: false }, space);
      return new MapWriter(type, keys, childWriter(value, space), roundTrip(key.type));
    },
  },
  [Type.Union]: {
    read: (data) => readUnions(data, data.children.map(readChild)),
    write: (type, space) => new UnionWriter(type, childWriters(type, space)),
  },
  [Type.Dictionary]: {
    write(type: Dictionary<DataType>, space) {
      const entries = columnWriter({ type: type.dictionary, nullable: false }, 0);
      return new DictionaryWriter(type, entries, roundTrip(type.dictionary), space);
    },
  },
};

const unmapped = (type: DataType): TypeError => new TypeError(`${typeName(type)} has no JS value`);

/** The reader of one chunk. */
export function dataReader(data: Data<DataType>): ColumnReader {
  const { type, dictionary } = data;
  if (DataType.isNull(type)) return { valid: new Uint8Array(bitmapBytes(data.length)), read: () => null };
  if (dictionary) return dictionaryReader(data as Data<never>, vectorReader(dictionary));
  const read = MAPPINGS[type.typeId]?.read;
  if (!read) throw unmapped(type);
  return { valid: validityOf(data), read: read(data as Data<never>) };
}

/** The reader of a Vector, however many chunks it has. */
export function vectorReader(vector: Vector): ColumnReader {
  const chunks = vector.data.map(dataReader);
  if (chunks.length === 1) return chunks[0];
  const starts = [0];
  for (const { length } of vector.data) starts.push(starts[starts.length - 1] + length);

  const chunkOf = (index: number): number => {
    let low = 0;
    for (let high = chunks.length; high - low > 1;) {
      const middle = (low + high) >> 1;
      if (starts[middle] <= index) low = middle;
      else high = middle;
    }
    return low;
  };
  const hasValue = (index: number): boolean => {
    const chunk = chunkOf(index);
    const { valid } = chunks[chunk];
    return !valid || isSet(valid, index - starts[chunk]);
  };
  return {
    valid: chunks.some(({ valid }) => valid) ? bitsWhere(vector.length, hasValue) : undefined,
    read(index) {
      const chunk = chunkOf(index);
      return chunks[chunk].read(index - starts[chunk]);
    },
  };
}

/** Whether a column can say that a row has no value. */
export function takesNull({ type, nullable }: FieldType): boolean {
  if (DataType.isUnion(type)) return type.children.some(takesNull);
  return nullable || DataType.isNull(type);
}

/**
 * A writer of one column that expects `capacity` values. Its buffers come from `arena` while that has space.
 */
export function columnWriter(field: FieldType, capacity: number, arena = NO_ARENA): ColumnWriter {
  const { type } = field;
  const mapping = MAPPINGS[type.typeId];
  if (!mapping) throw unmapped(type);
  return new ColumnWriter(type, takesNull(field), mapping.write(type as never, { capacity, arena }));
}

/** The buffers that the text of `inlineRead` works on. */
export interface InlineBuffers {
  readonly values: Values | undefined;
  readonly offsets: NumericOffsets | undefined;
  readonly itemValid: Uint8Array | undefined;
}

const NO_BUFFERS: InlineBuffers = { values: undefined, offsets: undefined, itemValid: undefined };

/** Whether a type's buffer holds the very values that its reader gives. */
export function holdsJsValues(type: DataType): boolean {
  if (DataType.isFloat(type)) return type.precision !== Precision.HALF;
  if (DataType.isTimestamp(type)) return type.unit >= TimeUnit.MICROSECOND;
  return DataType.isInt(type) || DataType.isTime(type) || DataType.isDuration(type);
}

/** Whether it is a list of variable size, of a type that `holdsJsValues`. */
export function isListOfJsValues(type: DataType): boolean {
  return (DataType.isList(type) || DataType.isLargeList(type)) && holdsJsValues(type.valueType as DataType);
}

/** Without `values` if the column must go through its reader. */
export function inlineBuffers({ data: chunks }: Vector): InlineBuffers {
  if (chunks.length > 1) return NO_BUFFERS;
  const data = chunks[0] as Data<DataType>;
  if (holdsJsValues(data.type))
    return { values: data.values as Values, offsets: undefined, itemValid: undefined };
  if (!isListOfJsValues(data.type)) return NO_BUFFERS;
  const [items] = data.children;
  return { values: items.values as Values, offsets: numericOffsets(data), itemValid: validityOf(items) };
}
