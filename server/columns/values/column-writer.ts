import { Data, DataType, Type } from 'apache-arrow';
import { withRoom, type ValueWriter } from './layout.js';
import { unwritable } from './misfit.js';

const NO_BITS = new Uint8Array(0);

/** Adds NULLs to a type's writer. */
export class ColumnWriter {
  length = 0;
  /** Set where a value is NULL, the reverse of Arrow's bitmap, so that it can grow with zeros. */
  #nulls: Uint8Array = NO_BITS;
  #nullCount = 0;
  readonly #isUnion: boolean;

  /** @param takesNull For a Union: whether one of its members does. */
  constructor(
    readonly type: DataType,
    readonly takesNull: boolean,
    readonly writer: ValueWriter,
  ) {
    this.#isUnion = DataType.isUnion(type);
  }

  push(value: unknown): void {
    if (value !== null) this.writer.write(value, this.length++);
    else if (this.#isUnion)
      throw unwritable(this.type, 'null: a Union is never NULL, though its member may be');
    else this.pushNull();
  }

  /** In a Union, a member's NULL. */
  pushNull(): void {
    if (!this.takesNull) throw unwritable(this.type, 'null, and it is not nullable');
    this.pushFiller();
  }

  /** For a place that a NULL parent or another Union member hides: NULL if allowed, or else an empty value. */
  pushFiller(): void {
    if (this.takesNull && !this.#isUnion) this.markNull(this.length);
    this.writer.skip(this.length++);
  }

  /** For a caller that drives `writer` itself. */
  markNull(index: number): void {
    if (index >> 3 >= this.#nulls.length) this.#nulls = withRoom(this.#nulls, (index >> 3) + 1024);
    this.#nulls[index >> 3] |= 1 << (index & 7);
    this.#nullCount++;
  }

  finish(): Data {
    const { type, length } = this;
    const { offsets, values, typeIds, children, dictionary, viewed } = this.writer.finish(length);
    const buffers = [offsets, values, this.#validity(), typeIds] as const;
    return new Data(type, 0, length, this.#nullCount, buffers, children, dictionary, viewed);
  }

  #validity(): Uint8Array | undefined {
    if (this.#isUnion || this.type.typeId === Type.Null) return undefined;
    if (this.#nullCount === 0) return NO_BITS;
    const size = Math.ceil(this.length / 8);
    const bits = withRoom(this.#nulls, size).subarray(0, size);
    for (let at = 0; at < size; at++) bits[at] = ~bits[at];
    return bits;
  }
}
