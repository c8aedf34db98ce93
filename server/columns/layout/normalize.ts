import {
  Data,
  type DataType,
  type Dictionary,
  type FixedSizeList,
  Type,
  type Union,
  UnionMode,
  Vector,
} from 'apache-arrow';
import { childFields, isText } from '../types/known-type.js';
import { sameOuterType } from '../types/same-type.js';
import { typeName } from '../types/type-name.js';
import { isValid } from './bits.js';
import type { Budget } from './budget.js';
import { checkText } from './check-text.js';
import { checkUnion } from './check-union.js';
import { checkViews } from './check-views.js';
import {
  type Column,
  NO_NULLS,
  type Validity,
  type Values,
  elementsPerRow,
  layoutOf,
  makeColumn,
  toVector,
  valuesConstructor,
  withType,
} from './column.js';
import { inChild, invalid } from './column-error.js';
import { concatRows, copyRows, nullColumn } from './copy-rows.js';
import { checkPrecision } from './decimal-words.js';
import { keepUsedValues } from './dictionary.js';
import { keysOf } from './keys.js';
import { locateChild } from './locate.js';
import { FILLER, Runs } from './runs.js';
import { type Window, elements, windowBits, windowOffsets, windowValidity } from './window.js';

/**
 * Where data comes from. A caller's dictionaries were checked when they were read. A function's builders leave
 * gaps in rows that nothing refers to, which are filled rather than refused.
 */
export type Origin = 'caller' | 'function';

const hasNulls = (column: Column): boolean =>
  column.nullBitmap.length > 0 || (column.typeId === Type.Null && column.length > 0);

/** Checks all of a Data, and brings it to the plain form that column.ts describes, copying only where it must. */
export class Normalizer {
  constructor(
    private readonly origin: Origin,
    private readonly budget: Budget,
  ) {}

  column(data: Column, type: DataType): Column {
    return this.window({ data, type, start: 0, rows: data.length });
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

  private window(window: Window): Column {
    const { data, type, start, rows } = window;
    if (!sameOuterType(data.type, type))
      throw invalid(`${typeName(data.type)} data in place of ${typeName(type)}`);
    if (data.length < start + rows) return this.padded(window);
    const layout = layoutOf(type);
    if (layout === 'null') return makeColumn(type, rows, NO_NULLS, {});
    if (layout === 'union') return this.union(window);
    const validity = windowValidity(window);
    switch (layout) {
      case 'fixed': {
        const column = makeColumn(type, rows, validity, { values: this.values(window) });
        if (type.typeId === Type.Decimal) checkPrecision(column);
        return column;
      }
      case 'bits':
        return makeColumn(type, rows, validity, { values: windowBits(data.values, window, 'values') });
      case 'bytes':
        return this.bytes(window, validity);
      case 'view': {
        const column = makeColumn(type, rows, validity, {
          values: this.values(window),
          viewBuffers: data.variadicBuffers,
        });
        return checkViews(column, this.origin === 'function', this.budget);
      }
      case 'list':
        return this.list(window, validity);
      case 'fixedList':
        return this.aligned(window, validity, (type as FixedSizeList).listSize);
      case 'struct':
        return this.aligned(window, validity, 1);
      case 'dictionary':
        return this.dictionary(window, validity);
    }
  }

  private padded(window: Window): Column {
    const { data, type, start, rows, inUse } = window;
    const held = Math.max(data.length - start, 0);
    for (let row = held; row < rows; row++) {
      if (this.origin === 'caller' || !inUse || inUse(row)) {
        throw invalid(`a child of ${data.length} values where ${start + rows} are needed`, row);
      }
    }
    if (held === 0) return nullColumn(type, rows, this.budget);
    const runs = new Runs(this.budget).add(0, 0, held).add(FILLER, 0, rows - held);
    return copyRows(type, [this.window({ ...window, rows: held })], runs, this.budget);
  }

  private values({ data, type, start, rows }: Window): Values {
    const width = elementsPerRow(type);
    return elements(data.values, valuesConstructor(type), start * width, rows * width, 'values');
  }

  private bytes(window: Window, validity: Validity): Column {
    const { data, type, rows } = window;
    const offsets = windowOffsets(window);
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

  private childData({ data }: Window, index: number): Column {
    const child: unknown = data.children[index];
    if (!Data.isData(child)) throw invalid('a missing child');
    return child as Column;
  }

  /** Rows of one child. `shell` is the parent without its children, to tell where a fault lies. */
  private child(parent: Window, shell: Column, index: number, range: Omit<Window, 'data' | 'type'>): Column {
    const window = {
      data: this.childData(parent, index),
      type: childFields(parent.type)[index].type,
      ...range,
    };
    return inChild(locateChild(shell, index), () => this.window(window));
  }

  private list(window: Window, validity: Validity): Column {
    const { type, rows } = window;
    const offsets = windowOffsets(window);
    const shell = makeColumn(type, rows, validity, { offsets: offsets.rebased(type, this.budget) });
    const items = this.child(window, shell, 0, {
      start: offsets.at(0),
      rows: offsets.at(rows) - offsets.at(0),
    });
    if (type.typeId === Type.Map && (hasNulls(items) || hasNulls(items.children[0] as Column))) {
      throw invalid('a Map with a NULL entry or key');
    }
    return withType(shell, type, [items]);
  }

  /** A Struct or a FixedSizeList, whose children have `width` rows for each of its own. */
  private aligned(window: Window, validity: Validity, width: number): Column {
    const { type, start, rows } = window;
    const shell = makeColumn(type, rows, validity, {});
    const inUse = (childRow: number): boolean => {
      const row = Math.floor(childRow / width);
      return isValid(validity.nullBitmap, row) && (window.inUse?.(row) ?? true);
    };
    const range = { start: start * width, rows: rows * width, inUse };
    return withType(
      shell,
      type,
      childFields(type).map((_, index) => this.child(window, shell, index, range)),
    );
  }

  private union(window: Window): Column {
    const { data, start, rows } = window;
    const type = window.type as Union;
    const typeIds = elements(data.typeIds, Int8Array, start, rows, 'type ids') as Int8Array;
    const offsets =
      type.mode === UnionMode.Dense
        ? (elements(data.valueOffsets, Int32Array, start, rows, 'offsets') as Int32Array)
        : undefined;
    const shell = makeColumn(type, rows, NO_NULLS, { typeIds, offsets });
    const children = Array.from(type.typeIds, (id, index) => {
      if (offsets)
        return this.child(window, shell, index, { start: 0, rows: this.childData(window, index).length });
      const inUse = (row: number): boolean => typeIds[row] === id && (window.inUse?.(row) ?? true);
      return this.child(window, shell, index, { start, rows, inUse });
    });
    const isUnused = (row: number): boolean => this.origin === 'function' && window.inUse?.(row) === false;
    return checkUnion(withType(shell, type, children), isUnused, this.budget);
  }

  private dictionary(window: Window, validity: Validity): Column {
    const type = window.type as Dictionary<DataType>;
    const given: unknown = window.data.dictionary;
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
    const parts = { values: this.values(window), dictionary: toVector(chunks[0]) };
    const column = makeColumn(type, window.rows, validity, parts);
    const keys = keysOf(column);
    for (let row = 0; row < keys.length; row++) {
      if ((keys[row] < 0 || keys[row] >= length) && isValid(validity.nullBitmap, row)) {
        throw invalid(`a dictionary key outside its ${length} values`, row);
      }
    }
    return chunks.length === 1 ? column : keepUsedValues(column, chunks, this.budget);
  }
}
