// Where a row's children lie, and the way back from a child's row to its parent's.
import { Type, type DataType, type FixedSizeList, type Union } from 'apache-arrow';
import { invalid, memberStep, type Locate } from '../error.js';
import type { Budget } from '../memory.js';
import { childFields } from '../types/data-type.js';
import { layoutOf, offsetsOf, typeIdsOf, wordsOf, type Column, type Offsets } from './column.js';

/** Whether a type's offsets have 64 bits. */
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

/** Finds rows of a child in `parent`, of which only the type and its own buffers are read. */
export function locateChild(parent: Column, index: number): Locate {
  return (childRow) => {
    const layout = layoutOf(parent.type);
    if (layout === 'list') return OffsetWords.of(parent).locateItem(childRow);
    if (layout === 'fixedList') {
      const { listSize } = parent.type as FixedSizeList;
      return [Math.floor(childRow / listSize), `[${childRow % listSize}]`];
    }
    const step = memberStep(childFields(parent.type)[index].name);
    const offsets = parent.valueOffsets as Int32Array | undefined;
    if (parent.typeId !== Type.Union || !offsets) return [childRow, step];
    const id = (parent.type as Union).typeIds[index];
    const row = typeIdsOf(parent).findIndex((given, at) => given === id && offsets[at] === childRow);
    return row < 0 ? undefined : [row, step];
  };
}
