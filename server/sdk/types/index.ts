// How authors declare types, and the JS values and columns of those types.
export type { Declared, InputOf, OutputOf, RowParameters, WithValues } from './inference.js';
export { toField, toFields, types } from './types.js';
export {
  ColumnarValue,
  buildColumn,
  buildVector,
  dateToTimestamp,
  readColumn,
  timestampToDate,
} from './values.js';
