import type { DataType } from 'apache-arrow';
import type { Budget } from '../layout/budget.js';
import { MAX_INLINE, NO_DATA, copyBytes, dataViewOf } from '../layout/byte-spans.js';
import { type Column, makeColumn, valuesOf, wordsOf } from '../layout/column.js';
import { OffsetWords } from '../layout/offsets.js';

function sumSizes(views: Int32Array, offsets: Int32Array): number {
  let total = 0;
  for (let row = 1; row < offsets.length; row++) offsets[row] = total += views[4 * row - 4];
  return total;
}

// An inline view is written as three whole words, whose excess the following rows overwrite.
// Longer values that lie end to end are copied as one.
function gather(views: Int32Array, buffers: readonly DataView[], offsets: Int32Array, to: DataView): void {
  let from = NO_DATA;
  let start = 0;
  let target = 0;
  let pending = 0;
  for (let row = 0, at = 0; at < views.length; row++, at += 4) {
    const size = views[at];
    const offset = offsets[row];
    if (size <= MAX_INLINE) {
      to.setInt32(offset, views[at + 1], true);
      to.setInt32(offset + 4, views[at + 2], true);
      to.setInt32(offset + 8, views[at + 3], true);
    } else if (
      offset === target + pending &&
      views[at + 3] === start + pending &&
      buffers[views[at + 2]] === from
    ) {
      pending += size;
    } else {
      copyBytes(from, start, pending, to, target);
      from = buffers[views[at + 2]];
      start = views[at + 3];
      target = offset;
      pending = size;
    }
  }
  copyBytes(from, start, pending, to, target);
}

/**
 * A view column as a plain or large one: what `copyStrings` gives, for the conversion that every string from
 * Parquet takes. It relies on the view of a NULL being zeros.
 */
export function flattenViews(column: Column, to: DataType, budget: Budget): Column {
  const views = wordsOf(valuesOf(column));
  const offsets = budget.allocate(Int32Array, column.length + 1);
  const size = sumSizes(views, offsets);
  const bytes = budget.allocate(Uint8Array, size + MAX_INLINE);
  gather(views, column.variadicBuffers.map(dataViewOf), offsets, dataViewOf(bytes));
  const parts = { values: bytes.subarray(0, size), offsets: new OffsetWords(offsets).rebased(to, budget) };
  return makeColumn(to, column.length, column, parts);
}
