// A dictionary's keys, of any width, as 32-bit integers and back.
import type { DataType, Dictionary, Int } from 'apache-arrow';
import { invalid } from '../error.js';
import type { Budget } from '../memory.js';
import { typeName } from '../types/names.js';
import {
  allocateValues,
  makeColumn,
  toVector,
  valuesOf,
  wordsOf,
  type Column,
  type Validity,
} from './column.js';

/** A dictionary column's keys as 32-bit integers. One that does not fit becomes negative. Read-only. */
export function dictionaryKeys(column: Column): Int32Array {
  const values = valuesOf(column);
  if (values.BYTES_PER_ELEMENT === 4) return wordsOf(values);
  if (values.BYTES_PER_ELEMENT < 4) return new Int32Array(values as Int16Array);
  const words = wordsOf(values);
  const keys = new Int32Array(values.length);
  for (let row = 0; row < keys.length; row++) keys[row] = words[2 * row + 1] === 0 ? words[2 * row] : -1;
  return keys;
}

/** A dictionary column of `values`, with `keys` stored in the type's own width. */
export function makeKeys(
  type: Dictionary<DataType>,
  keys: Int32Array,
  validity: Validity,
  values: Column,
  budget: Budget,
): Column {
  const { bitWidth, isSigned } = type.indices as Int;
  if (values.length > 2 ** (isSigned ? bitWidth - 1 : bitWidth)) {
    throw invalid(
      `${values.length} distinct values, more than ${typeName(type.indices)} keys can tell apart`,
    );
  }
  const stored = allocateValues(type, keys.length, budget);
  if (bitWidth < 64) {
    (stored as Int32Array).set(keys);
  } else {
    const words = wordsOf(stored);
    for (let row = 0; row < keys.length; row++) words[2 * row] = keys[row];
  }
  return makeColumn(type, keys.length, validity, { values: stored, dictionary: toVector(values) });
}
