// Columns as buffers: their plain form (column.ts), the checks that establish it (normalize.ts), and copying
// rows.
export { dictionaryOf, toVector, type Column } from './column.js';
export { nullColumn, repeatRow, sliceRows, takeRows } from './copy-rows.js';
export { trimDictionary } from './dictionary.js';
export { findForbiddenNull } from './forbidden-null.js';
export { dictionaryKeys } from './keys.js';
export { Normalizer } from './normalize.js';
