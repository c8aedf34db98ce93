// Dictionaries, which JS sees as their values alone.
import { Vector, type Data, type Dictionary } from 'apache-arrow';
import { bitsWhere, isSet } from '../bits.js';
import { unwritable } from '../error.js';
import type { ColumnParts } from '../layout/column.js';
import type { Values } from '../memory.js';
import { integerLayout, rangeOf } from './primitive.js';
import {
  FixedWriter,
  identityOf,
  validityOf,
  type ColumnReader,
  type ColumnWriter,
  type RoundTrip,
  type ValueWriter,
  type WriterSpace,
} from './reader-writer.js';

/** Reads the value that each key points at. */
export function dictionaryReader(data: Data<Dictionary>, entries: ColumnReader): ColumnReader {
  const keys = data.values as Values;
  const keyValid = validityOf(data);
  const entryValid = entries.valid;
  const immutables = new Map<number, unknown>();
  return {
    // A row is also NULL if its key points at a NULL entry.
    valid: entryValid
      ? bitsWhere(
          data.length,
          (index) => (!keyValid || isSet(keyValid, index)) && isSet(entryValid, Number(keys[index])),
        )
      : keyValid,
    read(index) {
      const key = Number(keys[index]);
      const known = immutables.get(key);
      if (known !== undefined) return known;
      const value = entries.read(key);
      if (typeof value !== 'object') immutables.set(key, value);
      return value;
    },
  };
}

/** Stores each distinct value once, so that narrow keys serve as many rows as they did on the way in. */
export class DictionaryWriter implements ValueWriter {
  readonly #keys: FixedWriter;
  readonly #maxKey: number;
  readonly #keyByPrimitive = new Map<unknown, number>();
  readonly #keyByIdentity = new Map<unknown, number>();

  constructor(
    private readonly type: Dictionary,
    private readonly entries: ColumnWriter,
    private readonly roundTrip: RoundTrip,
    space: WriterSpace,
  ) {
    this.#keys = new FixedWriter(integerLayout(type.indices), space);
    [, this.#maxKey] = rangeOf(type.indices);
  }

  write(value: unknown, index: number): void {
    // A Map would tell equal objects apart, and take -0 for 0.
    const isPrimitive = typeof value !== 'object' && !Object.is(value, -0);
    const known = isPrimitive ? this.#keyByPrimitive : this.#keyByIdentity;
    const identity = isPrimitive ? value : identityOf(this.roundTrip([value])[0]);
    let key = known.get(identity);
    if (key === undefined) {
      key = this.entries.length;
      this.entries.push(value);
      if (key > this.#maxKey) {
        throw unwritable(this.type, `more than ${key} distinct values in one batch; declare wider keys`);
      }
      known.set(identity, key);
    }
    this.#keys.write(key, index);
  }

  skip(): void {
    // Its key is 0 already.
  }

  finish(length: number): ColumnParts {
    // The key of a skipped place must point at something.
    if (length > 0 && this.entries.length === 0) this.entries.pushFiller();
    return { ...this.#keys.finish(length), dictionary: new Vector([this.entries.finish()]) };
  }
}
