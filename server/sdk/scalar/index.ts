// Scalar functions, which give one result for each row: the batch form (contract.ts) and the row form built
// on it.
export {
  checkScalarFunction,
  invoke,
  type EvaluateArgs,
  type HostedEvaluateArgs,
  type ScalarFunction,
} from './contract.js';
export type { RowContext, RowDeclaration, RowFunction } from './row-declaration.js';
export { scalarFunction } from './scalar-function.js';
