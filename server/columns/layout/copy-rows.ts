// Makes columns from the rows of others: take, slice, concatenate and repeat.
import { UnionMode, type DataType, type Dictionary, type FixedSizeList, type Union } from 'apache-arrow';
import { bitmapBytes, isValid, setBit } from '../bits.js';
import type { Budget, Values } from '../memory.js';
import { childFields } from '../types/data-type.js';
import {
  NO_NULLS,
  allocateValues,
  bytesOf,
  dictionaryOf,
  elementsPerRow,
  layoutOf,
  makeColumn,
  toVector,
  typeIdsOf,
  validityFrom,
  valuesOf,
  wordsOf,
  type Column,
  type Validity,
} from './column.js';
import { copyStrings } from './copy-strings.js';
import { distinctRows } from './distinct-rows.js';
import { dictionaryKeys, makeKeys } from './keys.js';
import { OffsetWords } from './offsets.js';
import { FILLER, Runs } from './runs.js';

/** Above this many elements, a native copy is worth the cost of calling it. */
const LONG_RUN = 64;

function copyBits(bitmaps: readonly Uint8Array[], runs: Runs, budget: Budget): Uint8Array {
  const copied = budget.allocate(Uint8Array, bitmapBytes(runs.rows));
  runs.forEach((source, start, count, target) => {
    if (source === FILLER) return;
    const bitmap = bitmaps[source];
    for (let index = 0; index < count; index++)
      if (isValid(bitmap, start + index)) setBit(copied, target + index);
  });
  return copied;
}

function copyValidity(sources: readonly Column[], runs: Runs, budget: Budget): Validity {
  const bitmaps = sources.map((source) => source.nullBitmap);
  if (!runs.hasFiller && bitmaps.every((bitmap) => bitmap.length === 0)) return NO_NULLS;
  return validityFrom(copyBits(bitmaps, runs, budget), runs.rows);
}

// As integers, whatever the type: a float that passes through JavaScript may lose its NaN payload.
function copyValues(type: DataType, sources: readonly Column[], runs: Runs, budget: Budget): Values {
  const values = allocateValues(type, runs.rows, budget);
  const lanesOf = values.BYTES_PER_ELEMENT >= 4 ? wordsOf : bytesOf;
  const to = lanesOf(values);
  const arrays = sources.map((source) => lanesOf(valuesOf(source)));
  const width = (elementsPerRow(type) * values.BYTES_PER_ELEMENT) / to.BYTES_PER_ELEMENT;
  const { entries, end } = runs;
  for (let at = 0, target = 0; at < end; target += entries[at + 2] * width, at += 3) {
    if (entries[at] === FILLER) continue;
    const from = arrays[entries[at]];
    const start = entries[at + 1] * width;
    const size = entries[at + 2] * width;
    if (size > LONG_RUN) to.set(from.subarray(start, start + size), target);
    else for (let index = 0; index < size; index++) to[target + index] = from[start + index];
  }
  return values;
}

function copyChild(
  type: DataType,
  index: number,
  sources: readonly Column[],
  runs: Runs,
  budget: Budget,
): Column {
  const children = sources.map((source) => source.children[index] as Column);
  return copyRows(childFields(type)[index].type, children, runs, budget);
}

function copyLists(
  type: DataType,
  sources: readonly Column[],
  runs: Runs,
  validity: Validity,
  budget: Budget,
): Column {
  const ranges = sources.map((source) => OffsetWords.of(source));
  const offsets = OffsetWords.allocate(type, runs.rows, budget);
  const items = new Runs(budget);
  runs.forEach((source, start, count, target) => {
    for (let index = 0; index < count; index++) {
      if (isValid(validity.nullBitmap, target + index)) {
        const first = ranges[source].at(start + index);
        items.add(source, first, ranges[source].at(start + index + 1) - first);
      }
      offsets.set(target + index + 1, items.rows);
    }
  });
  const children = [copyChild(type, 0, sources, items, budget)];
  return makeColumn(type, runs.rows, validity, { offsets: offsets.offsets, children });
}

function copyUnions(type: Union, sources: readonly Column[], runs: Runs, budget: Budget): Column {
  const members = childFields(type);
  // A union is never NULL itself, so a filler is a NULL of the first member that may hold one.
  const fillerId =
    type.typeIds[
      Math.max(
        members.findIndex((member) => member.nullable),
        0,
      )
    ];
  const typeIds = budget.allocate(Int8Array, runs.rows);
  const offsets = type.mode === UnionMode.Dense ? budget.allocate(Int32Array, runs.rows) : undefined;
  const memberRuns = members.map(() => (offsets ? new Runs(budget) : runs));
  runs.forEach((source, start, count, target) => {
    for (let index = 0; index < count; index++) {
      const id = source === FILLER ? fillerId : typeIdsOf(sources[source])[start + index];
      typeIds[target + index] = id;
      if (!offsets) continue;
      const member = memberRuns[type.typeIdToChildIndex[id]];
      offsets[target + index] = member.rows;
      member.add(
        source,
        source === FILLER ? 0 : (sources[source].valueOffsets as Int32Array)[start + index],
        1,
      );
    }
  });
  const children = memberRuns.map((chosen, index) => copyChild(type, index, sources, chosen, budget));
  return makeColumn(type, runs.rows, NO_NULLS, { typeIds, offsets, children });
}

function copyDictionaries(
  type: Dictionary<DataType>,
  sources: readonly Column[],
  runs: Runs,
  validity: Validity,
  budget: Budget,
): Column {
  const dictionaries = sources.map(dictionaryOf);
  if (dictionaries.every((values) => values === dictionaries[0])) {
    const dictionary = sources[0]?.dictionary ?? toVector(nullColumn(type.dictionary, 0, budget));
    return makeColumn(type, runs.rows, validity, {
      values: copyValues(type, sources, runs, budget),
      dictionary,
    });
  }
  // Joining the dictionaries end to end could overflow the key type, so the values are encoded afresh.
  const keys = sources.map(dictionaryKeys);
  const decoded = new Runs(budget);
  runs.forEach((source, start, count, target) => {
    for (let index = 0; index < count; index++) {
      if (isValid(validity.nullBitmap, target + index)) decoded.add(source, keys[source][start + index], 1);
      else decoded.add(FILLER, 0, 1);
    }
  });
  return encodeDictionary(type, copyRows(type.dictionary, dictionaries, decoded, budget), validity, budget);
}

/** Dictionary-encodes a column of the type's values. `validity` is that of the keys. */
export function encodeDictionary(
  type: Dictionary<DataType>,
  plain: Column,
  validity: Validity,
  budget: Budget,
): Column {
  const { firstRows, places } = distinctRows([plain], budget, validity.nullBitmap);
  return makeKeys(type, places, validity, takeRows(plain, firstRows, budget), budget);
}

/** Builds a column from runs of rows of other columns of the same type. */
export function copyRows(type: DataType, sources: readonly Column[], runs: Runs, budget: Budget): Column {
  const layout = layoutOf(type);
  if (layout === 'null') return makeColumn(type, runs.rows, NO_NULLS, {});
  if (layout === 'union') return copyUnions(type as Union, sources, runs, budget);
  const validity = copyValidity(sources, runs, budget);
  switch (layout) {
    case 'bits': {
      const bitmaps = sources.map((source) => valuesOf(source) as Uint8Array);
      return makeColumn(type, runs.rows, validity, { values: copyBits(bitmaps, runs, budget) });
    }
    case 'fixed':
      return makeColumn(type, runs.rows, validity, { values: copyValues(type, sources, runs, budget) });
    case 'bytes':
    case 'view':
      return copyStrings(type, sources, runs, validity, budget);
    case 'list':
      return copyLists(type, sources, runs, validity, budget);
    case 'fixedList': {
      const { listSize } = type as FixedSizeList;
      const items = new Runs(budget);
      runs.forEach((source, start, count) => items.add(source, start * listSize, count * listSize));
      return makeColumn(type, runs.rows, validity, {
        children: [copyChild(type, 0, sources, items, budget)],
      });
    }
    case 'struct': {
      const children = childFields(type).map((_, index) => copyChild(type, index, sources, runs, budget));
      return makeColumn(type, runs.rows, validity, { children });
    }
    case 'dictionary':
      return copyDictionaries(type as Dictionary<DataType>, sources, runs, validity, budget);
  }
}

/** Rows by index; a negative index gives NULL. */
export function takeRows(column: Column, indices: Int32Array | readonly number[], budget: Budget): Column {
  return copyRows(column.type, [column], Runs.take(indices, budget), budget);
}

/** A copy of `count` rows from `start` on. */
export function sliceRows(column: Column, start: number, count: number, budget: Budget): Column {
  return copyRows(column.type, [column], new Runs(budget).add(0, start, count), budget);
}

/** The columns' rows end to end. A lone column is not copied. */
export function concatRows(type: DataType, columns: readonly Column[], budget: Budget): Column {
  if (columns.length === 1) return columns[0];
  const runs = new Runs(budget);
  columns.forEach((column, source) => runs.add(source, 0, column.length));
  return copyRows(type, columns, runs, budget);
}

/** A column in which every row is NULL. */
export function nullColumn(type: DataType, rows: number, budget: Budget): Column {
  return copyRows(type, [], new Runs(budget).add(FILLER, 0, rows), budget);
}

/** A one-row column, `rows` times. Repeating a block of them keeps the work in long copies. */
export function repeatRow(column: Column, rows: number, budget: Budget): Column {
  if (rows <= 1) return sliceRows(column, 0, rows, budget);
  const blockRows = Math.ceil(Math.sqrt(rows));
  const block = takeRows(column, new Int32Array(blockRows), budget);
  const runs = new Runs(budget);
  while (runs.rows < rows) runs.add(0, 0, Math.min(blockRows, rows - runs.rows));
  return copyRows(column.type, [block], runs, budget);
}
