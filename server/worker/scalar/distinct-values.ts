// Lets an immutable function run once for each value of a dictionary, without decoding the column.
import {
  dictionaryKeys,
  dictionaryOf,
  isValid,
  takeRows,
  trimDictionary,
  type Budget,
  type Column,
  type DistinctRows,
} from '../../columns/index.js';

/** The distinct values of a column, and how they map to its rows. */
export interface DistinctValues extends DistinctRows {
  /** In the order of their first use, so that the first to fail is that of the first failing row. */
  readonly values: Column;
}

/** The values that a dictionary column uses, with one NULL if any row is NULL. */
export function distinctValues(given: Column, budget: Budget): DistinctValues {
  const column = trimDictionary(given, budget);
  const dictionary = dictionaryOf(column);
  const keys = dictionaryKeys(column);
  const { length: rows, nullBitmap } = column;
  const most = Math.min(rows, dictionary.length + 1);
  const places = budget.allocate(Int32Array, rows);
  const firstRows = new Int32Array(most);
  const used = new Int32Array(most);
  // Indexed by the key plus 1, so that NULL, as -1, has a place.
  const placeOf = new Int32Array(dictionary.length + 1).fill(-1);
  let distinct = 0;
  for (let row = 0; row < rows; row++) {
    const key = isValid(nullBitmap, row) && isValid(dictionary.nullBitmap, keys[row]) ? keys[row] : -1;
    if (placeOf[key + 1] < 0) {
      firstRows[distinct] = row;
      used[distinct] = key;
      placeOf[key + 1] = distinct++;
    }
    places[row] = placeOf[key + 1];
  }
  const values = takeRows(dictionary, used.subarray(0, distinct), budget);
  return { values, places, firstRows: firstRows.subarray(0, distinct) };
}
