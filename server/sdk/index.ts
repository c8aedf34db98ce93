// `flight-udf`: what authors import. A worker gives every bundle this very module in place of its import, so
// an export can never be taken away. Each kind of function has a folder, and testing.ts is
// `flight-udf/testing`.

export type { IntervalValue } from '../columns/index.js';
export { Volatility } from '../protocol/index.js';
export type { CallPolicy } from './calls/index.js';
export { scalarFunction } from './scalar/index.js';
export type {
  EvaluateArgs,
  RowContext,
  RowDeclaration,
  RowFunction,
  RowsDeclaration,
  ScalarFunction,
} from './scalar/index.js';
export {
  ColumnarValue,
  buildColumn,
  dateToTimestamp,
  readColumn,
  timestampToDate,
  types,
} from './types/index.js';
export type { InputOf, OutputOf, WithValues } from './types/index.js';
