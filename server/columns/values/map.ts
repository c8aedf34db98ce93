// Maps, as JS Maps.
import { isMap } from 'node:util/types';
import { Data, DataType, type Map_ } from 'apache-arrow';
import { unreadable, unwritable, within, wrongKind } from '../error.js';
import type { ColumnParts } from '../layout/column.js';
import { withRoom } from '../memory.js';
import {
  identityOf,
  numericOffsets,
  type ColumnWriter,
  type Read,
  type RoundTrip,
  type ValueWriter,
} from './reader-writer.js';

function hasRepeats(keys: readonly unknown[]): boolean {
  return new Set(keys.map(identityOf)).size < keys.length;
}

/** Reads each row as a Map, and fails where that would lose an entry. */
export function readMaps(data: Data<Map_>, readKey: Read, readValue: Read): Read {
  const offsets = numericOffsets(data);
  return (index) => {
    const map = new Map<unknown, unknown>();
    const start = offsets[index];
    const size = offsets[index + 1] - start;
    let key: unknown;
    for (let entry = 0; entry < size; entry++) {
      let part = 'key';
      try {
        key = readKey(start + entry);
        if (Object.is(key, -0)) throw unreadable(data.type.keyType as DataType, '-0 as a Map key');
        part = 'value';
        map.set(key, readValue(start + entry));
      } catch (error) {
        throw within(error, `[${entry}].${part}`);
      }
    }
    // A Map tells objects apart by identity, so it does not notice equal ones.
    if (map.size < size || (typeof key === 'object' && hasRepeats([...map.keys()]))) {
      throw unreadable(data.type, 'a repeated key');
    }
    return map;
  };
}

/** Takes Maps whose keys stay distinct in the key type. */
export class MapWriter implements ValueWriter {
  #offsets: Int32Array = new Int32Array(1);
  /**
   * Whether two primitives of one JS type can be the same key: `'1.5'` and `'1.50'`, or two that round alike.
   */
  readonly #hasSynonyms: boolean;

  constructor(
    private readonly type: Map_,
    private readonly keys: ColumnWriter,
    private readonly values: ColumnWriter,
    private readonly roundTripKeys: RoundTrip,
  ) {
    const key: unknown = type.keyType;
    this.#hasSynonyms = DataType.isDecimal(key) || DataType.isFloat(key) || DataType.isDictionary(key);
  }

  write(map: unknown, index: number): void {
    if (!isMap(map)) throw wrongKind(this.type, map, 'a Map');
    let entry = 0;
    let mayRepeat = this.#hasSynonyms;
    let keyKind: string | undefined;
    for (const [key, value] of map) {
      let part = 'key';
      try {
        this.keys.push(key);
        part = 'value';
        this.values.push(value);
      } catch (error) {
        throw within(error, `[${entry}].${part}`);
      }
      keyKind ??= typeof key;
      mayRepeat ||= keyKind === 'object' || keyKind !== typeof key;
      entry++;
    }
    if (mayRepeat && entry > 1 && hasRepeats(this.roundTripKeys([...map.keys()]))) {
      throw unwritable(this.type, 'a Map with two keys that are equal in that type');
    }
    this.skip(index);
  }

  skip(index: number): void {
    this.#offsets = withRoom(this.#offsets, index + 2);
    this.#offsets[index + 1] = this.keys.length;
  }

  finish(length: number): ColumnParts {
    const members = [this.keys.finish(), this.values.finish()];
    const noNulls = [undefined, undefined, new Uint8Array(0)] as const;
    const entries = new Data(this.type.childType, 0, this.keys.length, 0, noNulls, members);
    return { offsets: this.#offsets.subarray(0, length + 1), children: [entries] };
  }
}
