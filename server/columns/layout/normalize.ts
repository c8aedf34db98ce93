// Checks an apache-arrow Data that nobody has checked, a slice of rows at a time. As in apache-arrow's own
// getters, `offset` applies to bitmaps alone: slicing has already moved every other buffer.
import {
  Data,
  Type,
  UnionMode,
  Vector,
  type DataType,
  type Dictionary,
  type FixedSizeList,
  type Union,
} from 'apache-arrow';
import { bitmapBytes, isValid, sliceBits } from '../bits.js';
import { inChild, invalid } from '../error.js';
import type { Budget, Values } from '../memory.js';
import { childFields, isText, sameOuterType } from '../types/data-type.js';
import { typeName } from '../types/names.js';
import { checkText, checkViews } from './check-strings.js';
import { checkUnion } from './check-union.js';
import {
  NO_BYTES,
  NO_NULLS,
  elementsPerRow,
  layoutOf,
  makeColumn,
  toVector,
  validityFrom,
  valuesConstructor,
  withType,
  type Column,
  type Offsets,
  type Validity,
  type ValuesConstructor,
} from './column.js';
import { concatRows, copyRows, nullColumn } from './copy-rows.js';
import { checkPrecision } from './decimal.js';
import { keepUsedValues } from './dictionary.js';
import { dictionaryKeys } from './keys.js';
import { OffsetWords, hasLargeOffsets, locateChild } from './offsets.js';
import { FILLER, Runs } from './runs.js';

interface Slice {
  readonly data: Column;
  /** The type that the rows must have. */
  readonly type: DataType;
  readonly start: number;
  readonly rows: number;
  /** False for a row that nothing refers to, such as one under a NULL parent. Absent if all are in use. */
  readonly inUse?: (row: number) => boolean;
}

/** Elements `start` to `start + count` of a buffer, which must be of the given kind and long enough. */
function elements(
  buffer: unknown,
  Kind: ValuesConstructor,
  start: number,
  count: number,
  what: string,
): Values {
  if (count === 0) return new Kind(NO_BYTES.buffer);
  if (!(buffer instanceof Kind)) throw invalid(`a missing or mistyped ${what} buffer`);
  if (buffer.length < start + count) throw invalid(`a ${what} buffer that is too short for its rows`);
  return buffer.length === count ? buffer : buffer.subarray(start, start + count);
}

function sliceBitmap(buffer: unknown, { data, start, rows }: Slice, what: string): Uint8Array {
  if (rows === 0) return NO_BYTES;
  const first = data.offset + start;
  return sliceBits(
    elements(buffer, Uint8Array, 0, bitmapBytes(first + rows), what) as Uint8Array,
    first,
    rows,
  );
}

function sliceValidity(slice: Slice): Validity {
  const { data } = slice;
  if (data.nullCount === 0 || (data.nullCount < 0 && data.nullBitmap === undefined)) return NO_NULLS;
  return validityFrom(sliceBitmap(data.nullBitmap, slice, 'validity'), slice.rows);
}

/** The slice's offsets, checked, and not yet moved to start at 0. */
function sliceOffsets({ data, type, start, rows }: Slice): OffsetWords {
  const Kind = hasLargeOffsets(type) ? BigInt64Array : Int32Array;
  // Writers may leave out the lone offset of an empty column.
  if (rows === 0) return new OffsetWords(new Kind(1));
  const offsets = new OffsetWords(elements(data.valueOffsets, Kind, start, rows + 1, 'offsets') as Offsets);
  offsets.check();
  return offsets;
}

/**
 * Where data comes from. A caller's dictionaries were checked when they were read. A function's builders
 * leave gaps in rows that nothing refers to, which are filled rather than refused.
 */
export type Origin = 'caller' | 'function';

const hasNulls = (column: Column): boolean =>
  column.nullBitmap.length > 0 || (column.typeId === Type.Null && column.length > 0);

/**
 * Checks all of a Data, and brings it to the plain form that column.ts describes, copying only where it must.
 */
export class Normalizer {
  constructor(
    private readonly origin: Origin,
    private readonly budget: Budget,
  ) {}

  column(data: Column, type: DataType): Column {
    return this.slice({ data, type, start: 0, rows: data.length });
  }

  /** All the chunks of a vector as one column. */
  chunks(chunks: readonly Column[], type: DataType): Column {
    if (chunks.length === 1) return this.column(chunks[0], type);
    let base = 0;
    const columns = chunks.map((chunk) => {
      const first = base;
      base += chunk.length;
      return inChild(
        (row) => [first + row, ''],
        () => this.column(chunk, type),
      );
    });
    return concatRows(type, columns, this.budget);
  }

  private slice(slice: Slice): Column {
    const { data, type, start, rows } = slice;
    if (!sameOuterType(data.type, type))
      throw invalid(`${typeName(data.type)} data in place of ${typeName(type)}`);
    if (data.length < start + rows) return this.padded(slice);
    const layout = layoutOf(type);
    if (layout === 'null') return makeColumn(type, rows, NO_NULLS, {});
    if (layout === 'union') return this.union(slice);
    const validity = sliceValidity(slice);
    switch (layout) {
      case 'fixed': {
        const column = makeColumn(type, rows, validity, { values: this.values(slice) });
        if (type.typeId === Type.Decimal) checkPrecision(column);
        return column;
      }
      case 'bits':
        return makeColumn(type, rows, validity, { values: sliceBitmap(data.values, slice, 'values') });
      case 'bytes':
        return this.bytes(slice, validity);
      case 'view': {
        const column = makeColumn(type, rows, validity, {
          values: this.values(slice),
          viewBuffers: data.variadicBuffers,
        });
        return checkViews(column, this.origin === 'function', this.budget);
      }
      case 'list':
        return this.list(slice, validity);
      case 'fixedList':
        return this.aligned(slice, validity, (type as FixedSizeList).listSize);
      case 'struct':
        return this.aligned(slice, validity, 1);
      case 'dictionary':
        return this.dictionary(slice, validity);
    }
  }

  private padded(slice: Slice): Column {
    const { data, type, start, rows, inUse } = slice;
    const held = Math.max(data.length - start, 0);
    for (let row = held; row < rows; row++) {
      if (this.origin === 'caller' || !inUse || inUse(row)) {
        throw invalid(`a child of ${data.length} values where ${start + rows} are needed`, row);
      }
    }
    if (held === 0) return nullColumn(type, rows, this.budget);
    const runs = new Runs(this.budget).add(0, 0, held).add(FILLER, 0, rows - held);
    return copyRows(type, [this.slice({ ...slice, rows: held })], runs, this.budget);
  }

  private values({ data, type, start, rows }: Slice): Values {
    const width = elementsPerRow(type);
    return elements(data.values, valuesConstructor(type), start * width, rows * width, 'values');
  }

  private bytes(slice: Slice, validity: Validity): Column {
    const { data, type, rows } = slice;
    const offsets = sliceOffsets(slice);
    const values = elements(
      data.values,
      Uint8Array,
      offsets.at(0),
      offsets.at(rows) - offsets.at(0),
      'values',
    );
    const column = makeColumn(type, rows, validity, { values, offsets: offsets.rebased(type, this.budget) });
    return isText(type) ? checkText(column, this.budget) : column;
  }

  private childData({ data }: Slice, index: number): Column {
    const child: unknown = data.children[index];
    if (!Data.isData(child)) throw invalid('a missing child');
    return child as Column;
  }

  /** Rows of one child. `shell` is the parent without its children, to tell where a fault lies. */
  private child(parent: Slice, shell: Column, index: number, range: Omit<Slice, 'data' | 'type'>): Column {
    const slice = {
      data: this.childData(parent, index),
      type: childFields(parent.type)[index].type,
      ...range,
    };
    return inChild(locateChild(shell, index), () => this.slice(slice));
  }

  private list(slice: Slice, validity: Validity): Column {
    const { type, rows } = slice;
    const offsets = sliceOffsets(slice);
    const shell = makeColumn(type, rows, validity, { offsets: offsets.rebased(type, this.budget) });
    const items = this.child(slice, shell, 0, {
      start: offsets.at(0),
      rows: offsets.at(rows) - offsets.at(0),
    });
    if (type.typeId === Type.Map && (hasNulls(items) || hasNulls(items.children[0] as Column))) {
      throw invalid('a Map with a NULL entry or key');
    }
    return withType(shell, type, [items]);
  }

  /** A Struct or a FixedSizeList, whose children have `width` rows for each of its own. */
  private aligned(slice: Slice, validity: Validity, width: number): Column {
    const { type, start, rows } = slice;
    const shell = makeColumn(type, rows, validity, {});
    const inUse = (childRow: number): boolean => {
      const row = Math.floor(childRow / width);
      return isValid(validity.nullBitmap, row) && (slice.inUse?.(row) ?? true);
    };
    const range = { start: start * width, rows: rows * width, inUse };
    return withType(
      shell,
      type,
      childFields(type).map((_, index) => this.child(slice, shell, index, range)),
    );
  }

  private union(slice: Slice): Column {
    const { data, start, rows } = slice;
    const type = slice.type as Union;
    const typeIds = elements(data.typeIds, Int8Array, start, rows, 'type ids') as Int8Array;
    const offsets =
      type.mode === UnionMode.Dense
        ? (elements(data.valueOffsets, Int32Array, start, rows, 'offsets') as Int32Array)
        : undefined;
    const shell = makeColumn(type, rows, NO_NULLS, { typeIds, offsets });
    const children = Array.from(type.typeIds, (id, index) => {
      if (offsets)
        return this.child(slice, shell, index, { start: 0, rows: this.childData(slice, index).length });
      const inUse = (row: number): boolean => typeIds[row] === id && (slice.inUse?.(row) ?? true);
      return this.child(slice, shell, index, { start, rows, inUse });
    });
    const isUnused = (row: number): boolean => this.origin === 'function' && slice.inUse?.(row) === false;
    return checkUnion(withType(shell, type, children), isUnused, this.budget);
  }

  private dictionary(slice: Slice, validity: Validity): Column {
    const type = slice.type as Dictionary<DataType>;
    const given: unknown = slice.data.dictionary;
    if (!Vector.isVector(given)) throw invalid('a Dictionary with no values');
    const { data, length } = given as Vector<DataType>;
    const chunks =
      this.origin === 'caller'
        ? data
        : data.map((chunk) =>
            inChild(
              () => undefined,
              () => this.column(chunk, type.dictionary),
            ),
          );
    const parts = { values: this.values(slice), dictionary: toVector(chunks[0]) };
    const column = makeColumn(type, slice.rows, validity, parts);
    const keys = dictionaryKeys(column);
    for (let row = 0; row < keys.length; row++) {
      if ((keys[row] < 0 || keys[row] >= length) && isValid(validity.nullBitmap, row)) {
        throw invalid(`a dictionary key outside its ${length} values`, row);
      }
    }
    return chunks.length === 1 ? column : keepUsedValues(column, chunks, this.budget);
  }
}
