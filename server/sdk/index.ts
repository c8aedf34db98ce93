export { ColumnarValue } from './columnar-value.js';
export { buildColumn, readColumn } from './columns.js';
export { Volatility, type EvaluateArgs, type ScalarFunction } from './contract.js';
export type { RowContext, RowDeclaration, RowFunction } from './row/declaration.js';
export { scalarFunction } from './row/scalar-function.js';
export { dateToTimestamp, timestampToDate } from './timestamps.js';
export { types } from './types.js';
export type { InputOf, IntervalValue, OutputOf, WithValues } from './value-types.js';
