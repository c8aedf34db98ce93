// Columns as buffers: their plain form (column.ts), the checks that establish it (normalize.ts), and copying
// rows.
export { bytesOf, dictionaryOf, toVector, type Column } from './column.js';
export { concatRows, copyRows, nullColumn, repeatRow, sliceRows, takeRows } from './copy-rows.js';
export { trimDictionary } from './dictionary.js';
export { distinctRows, type DistinctRows } from './distinct-rows.js';
export { rowFingerprint } from './fingerprint.js';
export { findForbiddenNull } from './forbidden-null.js';
export { dictionaryKeys } from './keys.js';
export { Normalizer } from './normalize.js';
export { Runs } from './runs.js';
