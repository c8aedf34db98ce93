import { type DataType, Type } from 'apache-arrow';
import type { Budget } from './budget.js';
import { type Column, type Offsets, offsetsOf, wordsOf } from './column.js';
import { invalid } from './column-error.js';

export function hasLargeOffsets({ typeId }: DataType): boolean {
  return typeId === Type.LargeUtf8 || typeId === Type.LargeBinary || typeId === Type.LargeList;
}

/** Reads and writes offsets of either width as plain numbers: no column here reaches 2^31. */
export class OffsetWords {
  private readonly words: Int32Array;
  private readonly shift: number;

  constructor(readonly offsets: Offsets) {
    this.words = wordsOf(offsets);
    this.shift = offsets.BYTES_PER_ELEMENT >> 3;
  }

  static of(column: Column): OffsetWords {
    return new OffsetWords(offsetsOf(column));
  }

  static allocate(type: DataType, rows: number, budget: Budget): OffsetWords {
    return new OffsetWords(
      hasLargeOffsets(type)
        ? budget.allocate(BigInt64Array, rows + 1)
        : budget.allocate(Int32Array, rows + 1),
    );
  }

  at(index: number): number {
    return this.words[index << this.shift];
  }

  set(index: number, offset: number): void {
    this.words[index << this.shift] = offset;
  }

  /** Fails unless the offsets rise from 0 or more, and all fit 31 bits. */
  check(): void {
    const { words, shift } = this;
    let previous = 0;
    for (let at = 0; at < words.length; at += 1 + shift) {
      const offset = words[at];
      if (offset < previous || (shift === 1 && words[at + 1] !== 0)) {
        throw invalid('offsets that are negative, falling or out of range', Math.max((at >> shift) - 1, 0));
      }
      previous = offset;
    }
  }

  /** The same ranges from 0, in the width that `type` uses. */
  rebased(type: DataType, budget: Budget): Offsets {
    const first = this.at(0);
    if (first === 0 && hasLargeOffsets(type) === (this.shift === 1)) return this.offsets;
    const rows = this.offsets.length - 1;
    const moved = OffsetWords.allocate(type, rows, budget);
    for (let index = 0; index <= rows; index++) moved.set(index, this.at(index) - first);
    return moved.offsets;
  }

  /** Finds the list that holds an item, counting items from the first offset. */
  locateItem(item: number): [row: number, step: string] {
    const position = item + this.at(0);
    let row = 0;
    while (this.at(row + 1) <= position) row++;
    return [row, `[${position - this.at(row)}]`];
  }
}
