// Checks that strings are UTF-8, and that views point at bytes which exist.
import { isAscii, isUtf8 } from 'node:buffer';
import { Type, Utf8 } from 'apache-arrow';
import { isValid } from '../bits.js';
import { invalid } from '../error.js';
import type { Budget } from '../memory.js';
import { ByteSpans, MAX_INLINE } from './byte-spans.js';
import { bytesOf, valuesOf, wordsOf, type Column } from './column.js';
import { sliceRows } from './copy-rows.js';
import { copyStrings } from './copy-strings.js';
import { OffsetWords } from './offsets.js';
import { Runs } from './runs.js';

/** Whether a position in valid UTF-8 falls between two characters. */
const isBoundary = (bytes: Uint8Array, at: number): boolean =>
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

const NON_ASCII = 0x80808080 | 0;
const PLAIN_TEXT = new Utf8();

/** For each inline size, the bits of a view's three data words that must be zero. */
const VIEW_PADDING = Int32Array.from({ length: (MAX_INLINE + 1) * 3 }, (_, index) => {
  const used = Math.floor(index / 3) - (index % 3) * 4;
  return used >= 4 ? 0 : -1 << (8 * Math.max(used, 0));
});

interface Survey {
  /** Bytes that the views refer to, outside themselves. */
  readonly referenced: number;
  /** Whether padding or a NULL's view holds something other than zeros, which other readers refuse. */
  readonly untidy: boolean;
  readonly inlineIsAscii: boolean;
}

function surveyViews(column: Column, words: Int32Array): Survey {
  const { nullBitmap, variadicBuffers: buffers } = column;
  let referenced = 0;
  let stray = 0;
  let inline = 0;
  for (let row = 0, at = 0; at < words.length; row++, at += 4) {
    const size = words[at];
    const prefix = words[at + 1];
    const index = words[at + 2];
    const start = words[at + 3];
    if (!isValid(nullBitmap, row)) {
      stray |= size | prefix | index | start;
    } else if (size >= 0 && size <= MAX_INLINE) {
      stray |=
        (prefix & VIEW_PADDING[size * 3]) |
        (index & VIEW_PADDING[size * 3 + 1]) |
        (start & VIEW_PADDING[size * 3 + 2]);
      inline |= prefix | index | start;
    } else {
      if (
        size < 0 ||
        index < 0 ||
        index >= buffers.length ||
        start < 0 ||
        start + size > buffers[index].length
      ) {
        throw invalid('a view that points outside its buffers', row);
      }
      const bytes = buffers[index];
      if (
        prefix !==
        (bytes[start] | (bytes[start + 1] << 8) | (bytes[start + 2] << 16) | (bytes[start + 3] << 24))
      ) {
        throw invalid('a view whose prefix differs from its bytes', row);
      }
      referenced += size;
    }
  }
  return { referenced, untidy: stray !== 0, inlineIsAscii: (inline & NON_ASCII) === 0 };
}

// Laid end to end, inline views are one text: their size words part them with ASCII.
function inlineIsUtf8(words: Int32Array): boolean {
  const joined = new Int32Array(words.length);
  let end = 0;
  for (let at = 0; at < words.length; at += 4) {
    if (words[at] > MAX_INLINE) continue;
    for (let word = 0; word < 4; word++) joined[end++] = words[at + word];
  }
  return isUtf8(bytesOf(joined.subarray(0, end)));
}

function buffersAreUtf8(words: Int32Array, buffers: readonly Uint8Array[]): boolean {
  if (buffers.every((bytes) => isAscii(bytes))) return true;
  if (!buffers.every((bytes) => isUtf8(bytes))) return false;
  for (let at = 0; at < words.length; at += 4) {
    if (words[at] <= MAX_INLINE) continue;
    const bytes = buffers[words[at + 2]];
    if (!isBoundary(bytes, words[at + 3]) || !isBoundary(bytes, words[at + 3] + words[at])) return false;
  }
  return true;
}

/**
 * Fails unless every view points at bytes that exist, and that are UTF-8 in a string column.
 * With `compact`, the column ends up with at most one buffer, and little in it that no row uses.
 */
export function checkViews(given: Column, compact: boolean, budget: Budget): Column {
  const { referenced, untidy, inlineIsAscii } = surveyViews(given, wordsOf(valuesOf(given)));
  const held = given.variadicBuffers;
  const wasteful = compact && (held.length > 1 || (held.length === 1 && held[0].length > 2 * referenced));
  const column = untidy || wasteful ? sliceRows(given, 0, given.length, budget) : given;
  if (column.typeId !== Type.Utf8View) return column;
  const words = wordsOf(valuesOf(column));
  if (!((inlineIsAscii || inlineIsUtf8(words)) && buffersAreUtf8(words, column.variadicBuffers))) {
    // The bytes at fault may belong to no row: Parquet readers leave length prefixes between the values.
    const rows = new Runs(budget).add(0, 0, column.length);
    checkText(copyStrings(PLAIN_TEXT, [column], rows, column, budget), budget);
  }
  return column;
}
