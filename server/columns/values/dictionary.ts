import { Vector, type Data, type Dictionary } from 'apache-arrow';
import type { ColumnWriter } from './column-writer.js';
import { FixedWriter } from './fixed-writer.js';
import { identityOf, type Normalize } from './identity.js';
import { integerLayout, rangeOf } from './integer.js';
import { bitsWhere, hasBit, validityOf } from './layout.js';
import type { Buffers, ColumnReader, Values, ValueWriter } from './layout.js';
import type { Room } from './memory.js';
import { unwritable } from './misfit.js';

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
          (index) => (!keyValid || hasBit(keyValid, index)) && hasBit(entryValid, Number(keys[index])),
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
    private readonly normalize: Normalize,
    room: Room,
  ) {
    this.#keys = new FixedWriter(integerLayout(type.indices), room);
    [, this.#maxKey] = rangeOf(type.indices);
  }

  write(value: unknown, index: number): void {
    // A Map would tell equal objects apart, and take -0 for 0.
    const isPrimitive = typeof value !== 'object' && !Object.is(value, -0);
    const known = isPrimitive ? this.#keyByPrimitive : this.#keyByIdentity;
    const identity = isPrimitive ? value : identityOf(this.normalize([value])[0]);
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

  finish(length: number): Buffers {
    // The key of a skipped place must point at something.
    if (length > 0 && this.entries.length === 0) this.entries.pushFiller();
    return { ...this.#keys.finish(length), dictionary: new Vector([this.entries.finish()]) };
  }
}
