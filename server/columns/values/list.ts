// Lists of every kind, as arrays.
import { isTypedArray } from 'node:util/types';
import { DataType, type Data, type FixedSizeList, type LargeList, type List } from 'apache-arrow';
import { unwritable, within, wrongKind } from '../error.js';
import type { ColumnParts } from '../layout/column.js';
import { withRoom } from '../memory.js';
import {
  finishOffsets,
  numericOffsets,
  type ColumnWriter,
  type Read,
  type ValueWriter,
  type WriterSpace,
} from './reader-writer.js';

function readItems(readItem: Read, start: number, length: number): unknown[] {
  const items = new Array<unknown>(length);
  let at = 0;
  try {
    for (; at < length; at++) items[at] = readItem(start + at);
  } catch (error) {
    throw within(error, `[${at}]`);
  }
  return items;
}

function checkItems(type: DataType, value: unknown): ArrayLike<unknown> {
  if (!Array.isArray(value) && !isTypedArray(value))
    throw wrongKind(type, value, 'an Array or a typed array');
  return value;
}

function writeItems(column: ColumnWriter, items: ArrayLike<unknown>): void {
  let at = 0;
  try {
    for (; at < items.length; at++) column.push(items[at]);
  } catch (error) {
    throw within(error, `[${at}]`);
  }
}

/** Reads each list as an array. */
export function readLists(data: Data, readItem: Read): Read {
  const offsets = numericOffsets(data);
  return (index) => readItems(readItem, offsets[index], offsets[index + 1] - offsets[index]);
}

/** Takes arrays and typed arrays. */
export class ListWriter implements ValueWriter {
  #offsets: Int32Array;

  constructor(
    private readonly type: List | LargeList,
    private readonly items: ColumnWriter,
    { capacity, arena }: WriterSpace,
  ) {
    this.#offsets = arena.zeros(Int32Array, capacity + 1);
  }

  write(value: unknown, index: number): void {
    writeItems(this.items, checkItems(this.type, value));
    this.skip(index);
  }

  skip(index: number): void {
    this.#offsets = withRoom(this.#offsets, index + 2);
    this.#offsets[index + 1] = this.items.length;
  }

  finish(length: number): ColumnParts {
    const offsets = finishOffsets(this.#offsets, length, DataType.isLargeList(this.type));
    return { offsets, children: [this.items.finish()] };
  }
}

/** Reads each list as an array. */
export function readFixedLists({ type: { listSize } }: Data<FixedSizeList>, readItem: Read): Read {
  return (index) => readItems(readItem, listSize * index, listSize);
}

/** Takes arrays and typed arrays of exactly the type's size. */
export function fixedListWriter(type: FixedSizeList, column: ColumnWriter): ValueWriter {
  return {
    write(value) {
      const items = checkItems(type, value);
      if (items.length !== type.listSize) throw unwritable(type, `${items.length} items`);
      writeItems(column, items);
    },
    skip() {
      for (let at = 0; at < type.listSize; at++) column.pushFiller();
    },
    finish: () => ({ children: [column.finish()] }),
  };
}
