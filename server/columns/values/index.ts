// Columns to JS values and back, exactly. mappings.ts gives each type's reader and writer; each family has a
// file.
export { inlineRead, inlineResults, inlineWrite } from './inline.js';
export type { IntervalValue } from './interval.js';
export {
  columnWriter,
  dataReader,
  inlineBuffers,
  takesNull,
  vectorReader,
  type InlineBuffers,
} from './mappings.js';
export { ColumnWriter, identityOf, orNull, type ColumnReader, type Read } from './reader-writer.js';
export { MAX_DATE_MS } from './temporal.js';
