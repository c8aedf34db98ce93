// Picks the reader for a column. write.ts mirrors it.
import { DataType, Type, type Data, type Vector } from 'apache-arrow';
import { typeName } from '../types/type-name.js';
import { readBinaries, readFixedBinaries } from './binary.js';
import { readBools } from './bool.js';
import { readDecimals } from './decimal.js';
import { dictionaryReader } from './dictionary.js';
import { readFloats } from './float.js';
import { readElements } from './integer.js';
import { readIntervals } from './interval.js';
import { bitsWhere, hasBit, orNull, validityOf, type ColumnReader, type Read } from './layout.js';
import { readFixedLists, readLists } from './list.js';
import { readMaps } from './map.js';
import { readStructs } from './struct.js';
import { readDates, readTimestamps } from './temporal.js';
import { readTexts } from './text.js';
import { readUnions } from './union.js';

const readChild = (data: Data): Read => orNull(dataReader(data));

function readValues(data: Data<DataType>): Read {
  const { type, children } = data;
  // The switch has told the type, which TypeScript cannot carry over to the column.
  const typed = data as Data<never>;
  switch (type.typeId) {
    case Type.Bool:
      return readBools(typed);
    case Type.Int:
    case Type.Time:
    case Type.Duration:
      return readElements(data);
    case Type.Float:
      return readFloats(typed);
    case Type.Decimal:
      return readDecimals(typed);
    case Type.Date:
      return readDates(typed);
    case Type.Timestamp:
      return readTimestamps(typed);
    case Type.Interval:
      return readIntervals(typed);
    case Type.Utf8:
    case Type.LargeUtf8:
    case Type.Utf8View:
      return readTexts(data);
    case Type.Binary:
    case Type.LargeBinary:
    case Type.BinaryView:
      return readBinaries(data);
    case Type.FixedSizeBinary:
      return readFixedBinaries(typed);
    case Type.List:
    case Type.LargeList:
      return readLists(data, readChild(children[0]));
    case Type.FixedSizeList:
      return readFixedLists(typed, readChild(children[0]));
    case Type.Struct:
      return readStructs(typed.type, children.map(readChild));
    case Type.Map:
      return readMaps(typed, readChild(children[0].children[0]), readChild(children[0].children[1]));
    case Type.Union:
      return readUnions(typed, children.map(readChild));
    default:
      throw new TypeError(`${typeName(type)} has no JS value`);
  }
}

export function dataReader(data: Data<DataType>): ColumnReader {
  const { type, dictionary } = data;
  if (DataType.isNull(type)) return { valid: new Uint8Array(Math.ceil(data.length / 8)), read: () => null };
  if (dictionary) return dictionaryReader(data as Data<never>, vectorReader(dictionary));
  return { valid: validityOf(data), read: readValues(data) };
}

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
  const isValid = (index: number): boolean => {
    const chunk = chunkOf(index);
    const { valid } = chunks[chunk];
    return !valid || hasBit(valid, index - starts[chunk]);
  };
  return {
    valid: chunks.some(({ valid }) => valid) ? bitsWhere(vector.length, isValid) : undefined,
    read(index) {
      const chunk = chunkOf(index);
      return chunks[chunk].read(index - starts[chunk]);
    },
  };
}
