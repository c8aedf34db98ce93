// Spells a row of any type as text that does not depend on how its column happens to be laid out.
import type { FixedSizeList, Union } from 'apache-arrow';
import { isSet, isValid } from '../bits.js';
import { ByteSpans } from './byte-spans.js';
import { dictionaryOf, layoutOf, typeIdsOf, valuesOf, type Column } from './column.js';
import { dictionaryKeys } from './keys.js';
import { OffsetWords } from './offsets.js';

/** Latin-1 text that is equal for two rows of one type exactly when their values are. None begins another. */
export type Fingerprint = (row: number) => string;

function joinItems(item: Fingerprint, start: number, end: number): string {
  let text = '[';
  for (let index = start; index < end; index++) text += item(index);
  return `${text}]`;
}

function valueFingerprint(column: Column): Fingerprint {
  const children = column.children.map((child) => rowFingerprint(child as Column));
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
        return `${bytes.length}:${bytes.toString('latin1')}`;
      };
    }
    case 'list': {
      const offsets = OffsetWords.of(column);
      return (row) => joinItems(children[0], offsets.at(row), offsets.at(row + 1));
    }
    case 'fixedList': {
      const { listSize } = column.type as FixedSizeList;
      return (row) => joinItems(children[0], row * listSize, (row + 1) * listSize);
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
      const [keys, values] = [dictionaryKeys(column), rowFingerprint(dictionaryOf(column))];
      return (row) => values(keys[row]);
    }
  }
}

/** The fingerprints of a column's rows. */
export function rowFingerprint(column: Column): Fingerprint {
  const value = valueFingerprint(column);
  return (row) => (isValid(column.nullBitmap, row) ? value(row) : 'n');
}
