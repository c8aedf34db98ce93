// A "column" here is an apache-arrow Data in one plain form, which `Normalizer` establishes and all else
// keeps: offset 0; an empty bitmap when there are no NULLs; buffers and children of exactly the needed
// length; offsets that start at 0; zeros for the view of a NULL; a dense union's members in row order; a
// dictionary's values in one chunk.
import { Data, IntervalUnit, Type, Vector, type DataType } from 'apache-arrow';
import { countSet } from '../bits.js';
import type { ArrayKind, Budget, Values } from '../memory.js';
import { known } from '../types/data-type.js';

/** An apache-arrow Data in the plain form described above. */
export type Column = Data<DataType>;

/** The offsets of a plain or a large type. */
export type Offsets = Int32Array | BigInt64Array;

/** The constructor of a column's values. */
export type ValuesConstructor = ArrayKind<Values>;

/** How a type's rows lie in buffers. */
export type Layout =
  'null' | 'bits' | 'fixed' | 'bytes' | 'view' | 'list' | 'fixedList' | 'struct' | 'union' | 'dictionary';

/** Which of Arrow's physical layouts a type has. */
export function layoutOf(type: DataType): Layout {
  switch (type.typeId) {
    case Type.Utf8:
    case Type.LargeUtf8:
    case Type.Binary:
    case Type.LargeBinary:
      return 'bytes';
    case Type.Utf8View:
    case Type.BinaryView:
      return 'view';
    case Type.List:
    case Type.LargeList:
    case Type.Map:
      return 'list';
    case Type.FixedSizeList:
      return 'fixedList';
    case Type.Struct:
      return 'struct';
    case Type.Union:
      return 'union';
    case Type.Dictionary:
      return 'dictionary';
    case Type.Bool:
      return 'bits';
    case Type.Null:
      return 'null';
    default:
      return 'fixed';
  }
}

/** The typed array that holds a leaf type's values, or a dictionary's keys. */
export function valuesConstructor(dataType: DataType): ValuesConstructor {
  const type = known(dataType);
  return (type.typeId === Type.Dictionary ? type.indices : dataType).ArrayType as ValuesConstructor;
}

/** Elements of that typed array to a row. */
export function elementsPerRow(dataType: DataType): number {
  const type = known(dataType);
  switch (type.typeId) {
    case Type.Decimal:
      return type.bitWidth / 32;
    case Type.Interval:
      return type.unit === IntervalUnit.MONTH_DAY_NANO ? 4 : type.unit === IntervalUnit.DAY_TIME ? 2 : 1;
    case Type.FixedSizeBinary:
      return type.byteWidth;
    case Type.Utf8View:
    case Type.BinaryView:
      return 16;
    default:
      return 1;
  }
}

/** A zeroed values buffer for `rows` rows. */
export function allocateValues(type: DataType, rows: number, budget: Budget): Values {
  return budget.allocate(valuesConstructor(type), rows * elementsPerRow(type));
}

/** Which rows are NULL. Every `Column` is one. */
export interface Validity {
  readonly nullCount: number;
  readonly nullBitmap: Uint8Array;
}

/** An empty buffer, and so also the bitmap of a column without NULLs. */
export const NO_BYTES: Uint8Array = new Uint8Array(0);

/** The validity of a column without NULLs. */
export const NO_NULLS: Validity = { nullCount: 0, nullBitmap: NO_BYTES };

/** Counts a bitmap's NULLs, and drops a bitmap that has none. */
export function validityFrom(nullBitmap: Uint8Array, rows: number): Validity {
  const nullCount = rows - countSet(nullBitmap, rows);
  return nullCount === 0 ? NO_NULLS : { nullCount, nullBitmap };
}

/** A column's buffers and children, apart from its validity. Each layout has some of them. */
export interface ColumnParts {
  readonly values?: Values;
  readonly offsets?: Offsets;
  readonly typeIds?: Int8Array;
  readonly children?: Column[];
  readonly dictionary?: Vector;
  readonly viewBuffers?: readonly Uint8Array[];
}

/** Puts parts together, without copying or checking them. */
export function makeColumn(type: DataType, rows: number, validity: Validity, parts: ColumnParts): Column {
  // apache-arrow derives a union's NULLs from its members only if its own count is "unknown".
  const nullCount = type.typeId === Type.Null ? rows : type.typeId === Type.Union ? -1 : validity.nullCount;
  const buffers = [parts.offsets, parts.values, validity.nullBitmap, parts.typeIds];
  return new Data(
    type,
    0,
    rows,
    nullCount,
    buffers as never,
    parts.children,
    parts.dictionary,
    parts.viewBuffers,
  );
}

/** The same buffers under another type of the same layout, and with other children if they are given. */
export function withType(column: Column, type: DataType, children: Column[] = column.children): Column {
  return column.clone(type, 0, column.length, undefined, undefined, children);
}

/** A column's values, keys or views. */
export const valuesOf = (column: Column): Values => column.values as Values;

/** The offsets of a column that has them. */
export const offsetsOf = (column: Column): Offsets => column.valueOffsets as Offsets;

/** Which member each row of a Union holds. */
export const typeIdsOf = (column: Column): Int8Array => column.typeIds as Int8Array;

/** The values that a dictionary column's keys point at. */
export const dictionaryOf = (column: Column): Column => (column.dictionary as Vector<DataType>).data[0];

/** The column as a Vector of one chunk. */
export const toVector = (column: Column): Vector<DataType> => new Vector([column]);

/** The same memory, as bytes. */
export const bytesOf = (view: ArrayBufferView): Uint8Array =>
  new Uint8Array(view.buffer, view.byteOffset, view.byteLength);

/** The same bytes as 32-bit words; a copy only if they are not aligned. */
export function wordsOf(view: ArrayBufferView): Int32Array {
  if (view instanceof Int32Array) return view;
  if (view.byteOffset % 4 !== 0) return wordsOf(bytesOf(view).slice());
  return new Int32Array(view.buffer, view.byteOffset, view.byteLength >> 2);
}
