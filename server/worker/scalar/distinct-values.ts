// Lets an immutable function run once for each value of a dictionary, in place of once for each row.
import {
  dictionaryKeys,
  dictionaryOf,
  isValid,
  takeRows,
  trimDictionary,
  type Budget,
  type Column,
} from '../../columns/index.js';
import type { CallerRows } from '../../sdk/errors.js';

/** The distinct values of a column, and how they map to its rows. */
export interface DistinctValues extends CallerRows {
  /** In the order of their first use, so that the first to fail is that of the first failing row. */
  readonly values: Column;
  /** For each of the caller's rows, its row in `values`. */
  readonly slots: Int32Array;
}

/** The values that a dictionary column uses, with one NULL if any row is NULL. */
export function distinctValues(given: Column, budget: Budget): DistinctValues {
  const column = trimDictionary(given, budget);
  const dictionary = dictionaryOf(column);
  const keys = dictionaryKeys(column);
  const { length: rows, nullBitmap } = column;
  const most = Math.min(rows, dictionary.length + 1);
  const slots = budget.allocate(Int32Array, rows);
  const first = new Int32Array(most);
  const count = new Int32Array(most);
  const used = new Int32Array(most);
  // Indexed by the key plus 1, so that NULL, as -1, has a place.
  const slotOf = new Int32Array(dictionary.length + 1).fill(-1);
  let distinct = 0;
  for (let row = 0; row < rows; row++) {
    const key = isValid(nullBitmap, row) && isValid(dictionary.nullBitmap, keys[row]) ? keys[row] : -1;
    if (slotOf[key + 1] < 0) {
      first[distinct] = row;
      used[distinct] = key;
      slotOf[key + 1] = distinct++;
    }
    count[(slots[row] = slotOf[key + 1])]++;
  }
  return { values: takeRows(dictionary, used.subarray(0, distinct), budget), slots, first, count };
}
