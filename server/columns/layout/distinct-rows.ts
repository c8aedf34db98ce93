// Finds the distinct values of a column of any type, to make a dictionary of them.
import { createHash } from 'node:crypto';
import type { FixedSizeList, Union } from 'apache-arrow';
import { isSet, isValid } from '../bits.js';
import type { Budget } from '../memory.js';
import { ByteSpans } from './byte-spans.js';
import { dictionaryOf, layoutOf, typeIdsOf, valuesOf, type Column } from './column.js';
import { dictionaryKeys } from './keys.js';
import { OffsetWords } from './offsets.js';

/** V8 hashes a longer string by its length alone, which would make a Map of them quadratic. */
const LONGEST_HASHED = 16_000;

/** Text that is equal for two rows exactly when their values are. */
type Fingerprint = (row: number) => string;

function joinItems(item: Fingerprint, start: number, end: number, budget: Budget): string {
  budget.spend(end - start);
  let text = '[';
  for (let index = start; index < end; index++) text += item(index);
  return `${text}]`;
}

function valueFingerprint(column: Column, budget: Budget): Fingerprint {
  const children = column.children.map((child) => rowFingerprint(child as Column, budget));
  switch (layoutOf(column.type)) {
    case 'null':
      return () => 'n';
    case 'bits':
      return (row) => (isSet(valuesOf(column) as Uint8Array, row) ? 't' : 'f');
    case 'fixed':
    case 'bytes':
    case 'view': {
      const spans = new ByteSpans(column);
      return (row) => {
        const bytes = spans.bytes(row);
        budget.spend(bytes.length);
        return `${bytes.length}:${bytes.toString('latin1')}`;
      };
    }
    case 'list': {
      const offsets = OffsetWords.of(column);
      return (row) => joinItems(children[0], offsets.at(row), offsets.at(row + 1), budget);
    }
    case 'fixedList': {
      const { listSize } = column.type as FixedSizeList;
      return (row) => joinItems(children[0], row * listSize, (row + 1) * listSize, budget);
    }
    case 'struct':
      return (row) => `{${children.map((member) => member(row)).join('')}}`;
    case 'union': {
      const offsets = column.valueOffsets as Int32Array | undefined;
      return (row) => {
        const id = typeIdsOf(column)[row];
        return `${id}=${children[(column.type as Union).typeIdToChildIndex[id]](offsets ? offsets[row] : row)}`;
      };
    }
    case 'dictionary': {
      const [keys, values] = [dictionaryKeys(column), rowFingerprint(dictionaryOf(column), budget)];
      return (row) => values(keys[row]);
    }
  }
}

function rowFingerprint(column: Column, budget: Budget): Fingerprint {
  const value = valueFingerprint(column, budget);
  return (row) => (isValid(column.nullBitmap, row) ? value(row) : 'n');
}

/**
 * The first row of each distinct value among the rows that `bitmap` marks valid, and each row's place in
 * those.
 */
export function distinctRows(
  column: Column,
  bitmap: Uint8Array,
  budget: Budget,
): { firstRows: number[]; slots: Int32Array } {
  const identify = rowFingerprint(column, budget);
  const seen = new Map<string, number>();
  const firstRows: number[] = [];
  const slots = budget.allocate(Int32Array, column.length);
  for (let row = 0; row < column.length; row++) {
    if (!isValid(bitmap, row)) continue;
    const text = identify(row);
    const identity =
      text.length > LONGEST_HASHED ? `#${createHash('sha256').update(text).digest('hex')}` : text;
    let slot = seen.get(identity);
    if (slot === undefined) {
      slot = firstRows.push(row) - 1;
      seen.set(identity, slot);
    }
    slots[row] = slot;
  }
  return { firstRows, slots };
}
