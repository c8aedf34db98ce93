// The part of copy-rows.ts that copies strings and binaries.
import type { DataType } from 'apache-arrow';
import { isValid } from '../bits.js';
import type { Budget } from '../memory.js';
import { ByteSink, ByteSpans, MAX_INLINE, copyBytes, dataViewOf } from './byte-spans.js';
import { bytesOf, layoutOf, makeColumn, type Column, type Validity } from './column.js';
import { OffsetWords } from './offsets.js';
import { FILLER, type Runs } from './runs.js';

/** The bytes in the chosen rows that are not NULL and have at least `shortest` of them. */
function measure(spans: readonly ByteSpans[], runs: Runs, bitmap: Uint8Array, shortest: number): number {
  const { entries, end } = runs;
  let total = 0;
  for (let at = 0, target = 0; at < end; target += entries[at + 2], at += 3) {
    if (entries[at] === FILLER) continue;
    const source = spans[entries[at]];
    for (let index = 0, start = entries[at + 1], count = entries[at + 2]; index < count; index++) {
      const size = isValid(bitmap, target + index) ? source.size(start + index) : 0;
      if (size >= shortest) total += size;
    }
  }
  return total;
}

function fillPlain(
  spans: readonly ByteSpans[],
  runs: Runs,
  bitmap: Uint8Array,
  offsets: OffsetWords,
  sink: ByteSink,
): void {
  const { entries, end } = runs;
  for (let at = 0, target = 0; at < end; at += 3) {
    const source = spans[Math.max(entries[at], 0)];
    for (let row = entries[at + 1], last = row + entries[at + 2]; row < last; row++) {
      if (isValid(bitmap, target)) {
        const size = source.seek(row);
        sink.append(source.buffer, source.start, size);
      }
      offsets.set(++target, sink.size);
    }
  }
}

function fillViews(
  spans: readonly ByteSpans[],
  runs: Runs,
  bitmap: Uint8Array,
  views: DataView,
  sink: ByteSink,
): void {
  runs.forEach((source, start, count, target) => {
    for (let index = 0; index < count; index++) {
      if (!isValid(bitmap, target + index)) continue;
      const from = spans[source];
      const size = from.seek(start + index);
      const view = (target + index) * 16;
      views.setInt32(view, size, true);
      copyBytes(from.buffer, from.start, size <= MAX_INLINE ? size : 4, views, view + 4);
      if (size <= MAX_INLINE) continue;
      views.setInt32(view + 12, sink.size, true);
      sink.append(from.buffer, from.start, size);
    }
  });
}

/**
 * Builds a plain, large or view column from rows of any string or binary encoding. Bytes under a NULL are
 * left behind, and a view column gets one buffer. `validity` is the new column's.
 */
export function copyStrings(
  type: DataType,
  sources: readonly Column[],
  runs: Runs,
  validity: Validity,
  budget: Budget,
): Column {
  const spans = sources.map((source) => new ByteSpans(source));
  const bitmap = validity.nullBitmap;
  const isView = layoutOf(type) === 'view';
  const sink = new ByteSink(
    dataViewOf(budget.allocate(Uint8Array, measure(spans, runs, bitmap, isView ? MAX_INLINE + 1 : 0))),
  );
  if (isView) {
    const views = dataViewOf(budget.allocate(Uint8Array, runs.rows * 16));
    fillViews(spans, runs, bitmap, views, sink);
    return makeColumn(type, runs.rows, validity, { values: bytesOf(views), viewBuffers: [sink.finish()] });
  }
  const offsets = OffsetWords.allocate(type, runs.rows, budget);
  fillPlain(spans, runs, bitmap, offsets, sink);
  return makeColumn(type, runs.rows, validity, { values: sink.finish(), offsets: offsets.offsets });
}
