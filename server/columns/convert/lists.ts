// Conversions between the kinds of list.
import { Type, type DataType, type FixedSizeList } from 'apache-arrow';
import { isValid } from '../bits.js';
import { inexact } from '../error.js';
import { makeColumn, withType, type Column } from '../layout/column.js';
import { copyRows } from '../layout/copy-rows.js';
import { OffsetWords } from '../layout/offsets.js';
import { FILLER, Runs } from '../layout/runs.js';
import type { Conversion, ConversionOptions } from './plan.js';

const sizeOf = (type: DataType): number | undefined =>
  type.typeId === Type.FixedSizeList ? (type as FixedSizeList).listSize : undefined;

function toVariable(to: DataType, size: number | undefined): Conversion {
  return (column, budget) => {
    const { length, children } = column;
    if (size === undefined) {
      return makeColumn(to, length, column, {
        offsets: OffsetWords.of(column).rebased(to, budget),
        children,
      });
    }
    const offsets = OffsetWords.allocate(to, length, budget);
    for (let row = 0; row <= length; row++) offsets.set(row, row * size);
    return makeColumn(to, length, column, { offsets: offsets.offsets, children });
  };
}

function toFixed(to: DataType, size: number): Conversion {
  return (column, budget) => {
    const offsets = OffsetWords.of(column);
    const runs = new Runs(budget);
    for (let row = 0; row < column.length; row++) {
      if (!isValid(column.nullBitmap, row)) runs.add(FILLER, 0, size);
      else if (offsets.at(row + 1) - offsets.at(row) === size) runs.add(0, offsets.at(row), size);
      else throw inexact(to, row);
    }
    const items = column.children[0] as Column;
    return makeColumn(to, column.length, column, { children: [copyRows(items.type, [items], runs, budget)] });
  };
}

/** Between two kinds of list. The items are left as they are. */
export function planListShape(
  from: DataType,
  to: DataType,
  { narrowing }: ConversionOptions,
): Conversion | undefined {
  const [given, declared] = [sizeOf(from), sizeOf(to)];
  if (declared === undefined) return toVariable(to, given);
  if (given === declared) return (column) => withType(column, to);
  return given === undefined && narrowing ? toFixed(to, declared) : undefined;
}
