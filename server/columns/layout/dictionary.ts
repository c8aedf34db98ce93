// Decoding a dictionary column, and dropping the values that it does not use.
import type { DataType, Dictionary } from 'apache-arrow';
import { isValid } from '../bits.js';
import type { Locate } from '../error.js';
import type { Budget } from '../memory.js';
import { dictionaryOf, type Column } from './column.js';
import { copyRows, takeRows } from './copy-rows.js';
import { dictionaryKeys, makeKeys } from './keys.js';
import { Runs } from './runs.js';

/** A dictionary this small costs less to handle whole than to trim. */
const SMALL_DICTIONARY = 1024;

/** Each row's key, or -1 where the row is NULL. */
function keysOrNull(column: Column): Int32Array {
  const keys = dictionaryKeys(column);
  if (column.nullBitmap.length === 0) return keys;
  return keys.map((key, row) => (isValid(column.nullBitmap, row) ? key : -1));
}

/** A dictionary column as a plain column of its values. */
export function decodeDictionary(column: Column, budget: Budget): Column {
  return takeRows(dictionaryOf(column), keysOrNull(column), budget);
}

/** Finds the first row that uses a dictionary value. */
export function locateKey(column: Column): Locate {
  return (key) => {
    const row = keysOrNull(column).indexOf(key);
    return row < 0 ? undefined : [row, ''];
  };
}

function positionOf(sorted: Int32Array, key: number): number {
  let [low, high] = [0, sorted.length - 1];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (sorted[middle] < key) low = middle + 1;
    else high = middle;
  }
  return low;
}

/**
 * The same rows over only the values that they use, in the same order. The work does not grow with `chunks`.
 */
export function keepUsedValues(column: Column, chunks: readonly Column[], budget: Budget): Column {
  const type = column.type as Dictionary<DataType>;
  const keys = keysOrNull(column);
  const used = keys.toSorted().filter((key, index, sorted) => key >= 0 && key !== sorted[index - 1]);
  const runs = new Runs(budget);
  let [source, base] = [0, 0];
  for (const key of used) {
    while (key >= base + chunks[source].length) base += chunks[source++].length;
    runs.add(source, key - base, 1);
  }
  const slots = keys.map((key) => positionOf(used, key));
  return makeKeys(type, slots, column, copyRows(type.dictionary, chunks, runs, budget), budget);
}

/** Drops unused values where they far outnumber the rows, so that a batch costs what its rows do. */
export function trimDictionary(column: Column, budget: Budget): Column {
  const values = dictionaryOf(column);
  return values.length > SMALL_DICTIONARY + 2 * column.length
    ? keepUsedValues(column, [values], budget)
    : column;
}
