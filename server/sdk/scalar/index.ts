// Scalar functions, which give one result for each row: the batch form (contract.ts) and the row form built
// on it. invoke.ts calls either.
export type { EvaluateArgs, HostedEvaluateArgs, ScalarFunction } from './contract.js';
export { checkScalarFunction, invoke, policyOf } from './invoke.js';
export type { RowContext, RowDeclaration, RowFunction, RowsDeclaration } from './row-declaration.js';
export { scalarFunction } from './scalar-function.js';
export { findSharedRows, takeArguments } from './shared-rows.js';
