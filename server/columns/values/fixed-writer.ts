import { withRoom, type Buffers, type Values, type ValueWriter } from './layout.js';
import type { ArrayType, Room } from './memory.js';

/** How a type of fixed width lies in its buffer. */
export interface FixedLayout<T extends Values = Values> {
  readonly ArrayType: ArrayType<T>;
  /** Elements for each value, if not one. */
  readonly stride?: number;
  /** Checks `value`, and stores it in elements that are still zero. */
  store(values: T, index: number, value: unknown): void;
}

export class FixedWriter implements ValueWriter {
  values: Values;
  readonly #layout: FixedLayout;
  readonly #stride: number;

  constructor(layout: FixedLayout, { capacity, memory }: Room) {
    this.#layout = layout;
    this.#stride = layout.stride ?? 1;
    this.values = memory.zeros(layout.ArrayType, this.#elements(capacity));
  }

  write(value: unknown, index: number): void {
    this.values = withRoom(this.values, this.#elements(index + 1));
    this.#layout.store(this.values, index, value);
  }

  skip(): void {
    // Its elements are zero already.
  }

  finish(length: number): Buffers {
    const elements = this.#elements(length);
    const values = withRoom(this.values, elements);
    return { values: values.length === elements ? values : values.subarray(0, elements) };
  }

  #elements(length: number): number {
    return Math.ceil(length * this.#stride);
  }
}
