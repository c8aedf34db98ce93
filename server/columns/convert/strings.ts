// Conversions between the encodings of strings and binaries.
import { Binary, Type, Utf8, type DataType, type FixedSizeBinary } from 'apache-arrow';
import { isValid } from '../bits.js';
import { inexact } from '../error.js';
import { ByteSpans, MAX_INLINE, NO_DATA, copyBytes, dataViewOf } from '../layout/byte-spans.js';
import { checkText } from '../layout/check-strings.js';
import {
  allocateValues,
  layoutOf,
  makeColumn,
  valuesOf,
  withType,
  wordsOf,
  type Column,
} from '../layout/column.js';
import { copyStrings } from '../layout/copy-strings.js';
import { OffsetWords } from '../layout/offsets.js';
import { Runs } from '../layout/runs.js';
import type { Budget } from '../memory.js';
import { isText } from '../types/data-type.js';
import type { Conversion, ConversionOptions } from './plan.js';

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
function flattenViews(column: Column, to: DataType, budget: Budget): Column {
  const views = wordsOf(valuesOf(column));
  const offsets = budget.allocate(Int32Array, column.length + 1);
  const size = sumSizes(views, offsets);
  const bytes = budget.allocate(Uint8Array, size + MAX_INLINE);
  gather(views, column.variadicBuffers.map(dataViewOf), offsets, dataViewOf(bytes));
  const parts = { values: bytes.subarray(0, size), offsets: new OffsetWords(offsets).rebased(to, budget) };
  return makeColumn(to, column.length, column, parts);
}

/** To a plain, large or view type. Between plain and large only the offsets are rewritten. */
export function reencode(to: DataType): Conversion {
  return (column, budget) => {
    const [given, declared] = [layoutOf(column.type), layoutOf(to)];
    if (given === 'view' && declared === 'bytes') return flattenViews(column, to, budget);
    if (given !== 'bytes' || declared !== 'bytes') {
      return copyStrings(to, [column], new Runs(budget).add(0, 0, column.length), column, budget);
    }
    const offsets = OffsetWords.of(column).rebased(to, budget);
    return makeColumn(to, column.length, column, { values: valuesOf(column), offsets });
  };
}

function toFixedWidth(to: FixedSizeBinary): Conversion {
  return (column, budget) => {
    const spans = new ByteSpans(column);
    const values = allocateValues(to, column.length, budget) as Uint8Array;
    for (let row = 0; row < column.length; row++) {
      if (!isValid(column.nullBitmap, row)) continue;
      if (spans.size(row) !== to.byteWidth) throw inexact(to, row);
      values.set(spans.bytes(row), row * to.byteWidth);
    }
    return makeColumn(to, column.length, column, { values });
  };
}

/** From any binary type to a string type. Bytes that are not UTF-8 fail. */
export function binaryToText(to: DataType): Conversion {
  const [toPlain, toDeclared, text] = [reencode(new Binary()), reencode(to), new Utf8()];
  return (column, budget) => toDeclared(checkText(withType(toPlain(column, budget), text), budget), budget);
}

/** Between two different string or binary types. */
export function planStrings(
  from: DataType,
  to: DataType,
  options: ConversionOptions,
): Conversion | undefined {
  if (isText(from) !== isText(to) && !options.text) return undefined;
  if (to.typeId === Type.FixedSizeBinary)
    return options.narrowing ? toFixedWidth(to as FixedSizeBinary) : undefined;
  return isText(to) && !isText(from) ? binaryToText(to) : reencode(to);
}
