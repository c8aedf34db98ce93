// Finds the rows of some columns that repeat an earlier row. Rows are equal only if their bits are, so 0 differs
// from -0, and NULL from any value. A dictionary column is compared by its keys.
import { randomInt } from 'node:crypto';
import type { FixedSizeList, Union } from 'apache-arrow';
import { isSet, isValid } from '../bits.js';
import type { Budget } from '../memory.js';
import { ByteSpans } from './byte-spans.js';
import { NO_BYTES, layoutOf, typeIdsOf, valuesOf, type Column } from './column.js';
import { dictionaryKeys } from './keys.js';
import { OffsetWords } from './offsets.js';

/** Compares the rows of one column. */
interface RowMatcher {
  /** Mixes a row into `hash`. */
  hash(hash: number, row: number): number;
  same(a: number, b: number): boolean;
}

/** Chosen anew in each process, so that no caller can send rows that all collide. */
const MULTIPLIER = randomInt(2 ** 30, 2 ** 31) | 1;

function mix(hash: number, word: number): number {
  const once = Math.imul(hash ^ word, 0x9e3779b1 | 0);
  const twice = Math.imul(once ^ (once >>> 15), MULTIPLIER);
  return twice ^ (twice >>> 16);
}

/** For values that fit a word. */
const wordMatcher = (wordAt: (row: number) => number): RowMatcher => ({
  hash: (hash, row) => mix(hash, wordAt(row)),
  same: (a, b) => wordAt(a) === wordAt(b),
});

function bytesMatcher(column: Column): RowMatcher {
  const spans = new ByteSpans(column);
  return {
    hash(seed, row) {
      const size = spans.seek(row);
      const { buffer, start } = spans;
      let hash = seed + size;
      let at = 0;
      for (; at + 4 <= size; at += 4) hash = mix(hash, buffer.getInt32(start + at, true));
      for (; at < size; at++) hash = mix(hash, buffer.getUint8(start + at));
      return hash;
    },
    same(a, b) {
      const size = spans.seek(a);
      const { buffer: first, start: firstAt } = spans;
      if (spans.seek(b) !== size) return false;
      const { buffer: second, start: secondAt } = spans;
      let at = 0;
      for (; at + 4 <= size; at += 4) {
        if (first.getInt32(firstAt + at, true) !== second.getInt32(secondAt + at, true)) return false;
      }
      for (; at < size; at++)
        if (first.getUint8(firstAt + at) !== second.getUint8(secondAt + at)) return false;
      return true;
    },
  };
}

/** A row's items lie from `startOf(row)` up to `startOf(row + 1)`. */
function listMatcher(item: RowMatcher, startOf: (row: number) => number): RowMatcher {
  return {
    hash(seed, row) {
      const end = startOf(row + 1);
      let hash = mix(seed, end - startOf(row));
      for (let at = startOf(row); at < end; at++) hash = item.hash(hash, at);
      return hash;
    },
    same(a, b) {
      const [first, second] = [startOf(a), startOf(b)];
      const length = startOf(a + 1) - first;
      if (startOf(b + 1) - second !== length) return false;
      for (let at = 0; at < length; at++) if (!item.same(first + at, second + at)) return false;
      return true;
    },
  };
}

function tupleMatcher(members: readonly RowMatcher[]): RowMatcher {
  if (members.length === 1) return members[0];
  return {
    hash(seed, row) {
      let hash = seed;
      for (const member of members) hash = member.hash(hash, row);
      return hash;
    },
    same: (a, b) => members.every((member) => member.same(a, b)),
  };
}

function unionMatcher(column: Column, members: readonly RowMatcher[]): RowMatcher {
  const ids = typeIdsOf(column);
  const offsets = column.valueOffsets as Int32Array | undefined;
  const memberOf = (row: number): RowMatcher => members[(column.type as Union).typeIdToChildIndex[ids[row]]];
  const placeOf = (row: number): number => (offsets ? offsets[row] : row);
  return {
    hash: (hash, row) => memberOf(row).hash(mix(hash, ids[row]), placeOf(row)),
    same: (a, b) => ids[a] === ids[b] && memberOf(a).same(placeOf(a), placeOf(b)),
  };
}

function valueMatcher(column: Column): RowMatcher {
  const children = column.children.map((child) => rowMatcher(child as Column));
  switch (layoutOf(column.type)) {
    case 'null':
      return wordMatcher(() => 0);
    case 'bits':
      return wordMatcher((row) => Number(isSet(valuesOf(column) as Uint8Array, row)));
    case 'fixed':
    case 'bytes':
    case 'view':
      return bytesMatcher(column);
    case 'list': {
      const offsets = OffsetWords.of(column);
      return listMatcher(children[0], (row) => offsets.at(row));
    }
    case 'fixedList':
      return listMatcher(children[0], (row) => row * (column.type as FixedSizeList).listSize);
    case 'struct':
      return tupleMatcher(children);
    case 'union':
      return unionMatcher(column, children);
    case 'dictionary': {
      const keys = dictionaryKeys(column);
      return wordMatcher((row) => keys[row]);
    }
  }
}

/** What lies under a NULL does not count. */
function rowMatcher(column: Column): RowMatcher {
  const value = valueMatcher(column);
  const { nullBitmap } = column;
  if (nullBitmap.length === 0) return value;
  return {
    hash: (hash, row) => (isSet(nullBitmap, row) ? value.hash(hash, row) : mix(~hash, MULTIPLIER)),
    same: (a, b) => (isSet(nullBitmap, a) ? isSet(nullBitmap, b) && value.same(a, b) : !isSet(nullBitmap, b)),
  };
}

/** The distinct rows of some columns, and which of them each row is. */
export interface DistinctRows {
  /** The first row of each, in ascending order. */
  readonly firstRows: Int32Array;
  /** For each row, its place in `firstRows`. */
  readonly places: Int32Array;
}

/** The columns must have one length. A row that `bitmap` marks as NULL is passed over, and gets the place 0. */
export function distinctRows(columns: readonly Column[], budget: Budget, bitmap = NO_BYTES): DistinctRows {
  const { length } = columns[0];
  const matcher = tupleMatcher(columns.map(rowMatcher));
  const places = budget.allocate(Int32Array, length);
  const firstRows = budget.allocate(Int32Array, length);
  // Open addressing, at most half full. An entry is a place plus 1, and then that row's hash.
  const capacity = 2 ** Math.ceil(Math.log2(2 * length + 1));
  const table = new Int32Array(2 * capacity);
  let count = 0;
  for (let row = 0; row < length; row++) {
    if (!isValid(bitmap, row)) continue;
    const hash = matcher.hash(0, row);
    let at = hash & (capacity - 1);
    while (table[2 * at] !== 0) {
      if (table[2 * at + 1] === hash && matcher.same(firstRows[table[2 * at] - 1], row)) break;
      at = (at + 1) & (capacity - 1);
    }
    if (table[2 * at] === 0) {
      firstRows[count] = row;
      table[2 * at] = ++count;
      table[2 * at + 1] = hash;
    }
    places[row] = table[2 * at] - 1;
  }
  return { firstRows: firstRows.subarray(0, count), places };
}
