import { isAscii, isUtf8 } from 'node:buffer';
import { isValid } from './bits.js';
import type { Budget } from './budget.js';
import { ByteSpans } from './byte-spans.js';
import { type Column, valuesOf } from './column.js';
import { invalid } from './column-error.js';
import { sliceRows } from './copy-rows.js';
import { OffsetWords } from './offsets.js';

/** Whether a position in valid UTF-8 falls between two characters. */
export const isBoundary = (bytes: Uint8Array, at: number): boolean =>
  at === bytes.length || (bytes[at] & 0xc0) !== 0x80;

function cutsNoCharacter(column: Column, bytes: Uint8Array): boolean {
  const offsets = OffsetWords.of(column);
  for (let row = 1; row < column.length; row++) if (!isBoundary(bytes, offsets.at(row))) return false;
  return true;
}

/** Fails unless every value of a plain or large string column is UTF-8. Drops stray bytes under NULLs. */
export function checkText(column: Column, budget: Budget): Column {
  const bytes = valuesOf(column) as Uint8Array;
  if (isAscii(bytes) || (isUtf8(bytes) && cutsNoCharacter(column, bytes))) return column;
  const spans = new ByteSpans(column);
  for (let row = 0; row < column.length; row++) {
    if (isValid(column.nullBitmap, row) && !isUtf8(spans.bytes(row)))
      throw invalid('text that is not UTF-8', row);
  }
  return sliceRows(column, 0, column.length, budget);
}
