// `flight-udf/testing`: calls a function of either form in a unit test, through the server's own checks.
import type { DataType, Field } from 'apache-arrow';
import { Budget, ColumnError, Normalizer, quoteName, toVector, type Column } from '../columns/index.js';
import { Volatility } from '../protocol/index.js';
import { NO_POLICY, clearLocalCache } from './calls/index.js';
import { callError } from './errors.js';
import { checkScalarFunction, findSharedRows, invoke, policyOf, takeArguments } from './scalar/index.js';
import type { EvaluateArgs, RowFunction, ScalarFunction } from './scalar/index.js';
import { ColumnarValue, buildVector, readColumn } from './types/index.js';

type ParametersOf<F> = F extends RowFunction<infer Parameters> ? Parameters : unknown[];
type ResultOf<F> = F extends RowFunction<unknown[], infer Result> ? Result : unknown;
type ColumnsOf<Row extends unknown[]> = { [At in keyof Row]: readonly Row[At][] | Scalar<Row[At]> };

/** What a test may add to a call. */
export interface CallOptions {
  /** The function sees it as its call's signal. */
  readonly signal?: AbortSignal;
}

/** An argument that arrives as one value for all rows, as a literal does in SQL. */
export interface Scalar<T> {
  readonly scalar: T;
}

const setups = new WeakMap<ScalarFunction, Promise<unknown>>();

async function setUpOnce(fn: ScalarFunction): Promise<void> {
  if (!setups.has(fn)) setups.set(fn, Promise.resolve(fn.setup?.()));
  try {
    await setups.get(fn);
  } catch (error) {
    setups.delete(fn);
    throw error;
  }
}

function checkCount(fn: ScalarFunction, given: unknown, what: string): void {
  if (Array.isArray(given) && given.length === fn.argFields.length) return;
  const got = Array.isArray(given) ? given.length : 'no array';
  throw callError('bad_input', `${fn.name} needs ${what} of ${fn.argFields.length} arguments, got ${got}`);
}

function toArgument(
  fn: ScalarFunction,
  at: number,
  column: readonly unknown[] | Scalar<unknown>,
): ColumnarValue {
  const { name, type } = fn.argFields[at] as Field<DataType>;
  const toError = (error: unknown, row: number): unknown => {
    if (!(error instanceof ColumnError)) return error;
    const fault = error.describeValue(row, `argument ${quoteName(name)}`);
    return callError('bad_input', `${fn.name} cannot be called with ${fault}`, { row });
  };
  return 'scalar' in column
    ? ColumnarValue.scalar(buildVector(type, [column.scalar], toError))
    : ColumnarValue.array(buildVector(type, column, toError));
}

/** A server always shares repeated arguments if the function has a policy, and otherwise only where that pays. */
async function evaluate(
  fn: ScalarFunction,
  { args: built, rowCount, signal }: EvaluateArgs,
): Promise<unknown[]> {
  const call = { args: built, rowCount, signal, nulled: { rows: [] }, callee: fn };
  if (policyOf(fn) === NO_POLICY) return readColumn(await invoke(fn, call), rowCount);
  const budget = new Budget();
  const args = built.map(({ kind, vector }) => {
    const column = new Normalizer('function', budget).chunks(
      vector.data as Column[],
      vector.type as DataType,
    );
    return { kind, vector: toVector(column) };
  });
  const shared = fn.volatility === Volatility.VOLATILE ? undefined : findSharedRows(args, rowCount, budget);
  if (!shared) return readColumn(await invoke(fn, { ...call, args }), rowCount);
  const { firstRows, places } = shared;
  const distinct = { args: takeArguments(args, firstRows, budget), rowCount: firstRows.length };
  const result = await invoke(fn, { ...call, ...distinct, callerRows: firstRows });
  return readColumn(takeArguments([result], places, budget)[0], rowCount);
}

/**
 * Calls a function on one batch, given as an array of values, or `{ scalar: value }`, for each argument.
 * `rowCount` is that of the arrays, or 1 if there are none.
 */
export async function callColumns<F extends ScalarFunction>(
  fn: F,
  columns: ColumnsOf<ParametersOf<F>>,
  options: CallOptions & { readonly rowCount?: number } = {},
): Promise<ResultOf<F>[]> {
  checkScalarFunction(fn);
  checkCount(fn, columns, 'a list');
  const args = (columns as ColumnsOf<unknown[]>).map((column, at) => toArgument(fn, at, column));
  const lengths = args.filter(({ kind }) => kind === 'array').map(({ vector }) => vector.length);
  const { rowCount = lengths[0] ?? 1, signal = new AbortController().signal } = options;
  if (lengths.some((length) => length !== rowCount)) {
    throw callError('bad_input', `${fn.name} needs columns of ${rowCount} rows, got ${lengths.join(', ')}`);
  }
  await setUpOnce(fn);
  signal.throwIfAborted();
  // The server answers an empty batch without a call.
  if (rowCount === 0) return [];
  return (await evaluate(fn, { args, rowCount, signal })) as ResultOf<F>[];
}

/** Calls a function on one batch, given as an array of arguments for each row. */
export async function callBatch<F extends ScalarFunction>(
  fn: F,
  rows: readonly ParametersOf<F>[],
  options: CallOptions = {},
): Promise<ResultOf<F>[]> {
  checkScalarFunction(fn);
  for (const row of rows) checkCount(fn, row, 'each row as a list');
  const columns = fn.argFields.map((_, at) => rows.map((row): unknown => row[at]));
  return (await callColumns<ScalarFunction>(fn, columns, {
    ...options,
    rowCount: rows.length,
  })) as ResultOf<F>[];
}

/** Calls a function on one row. */
export async function callRow<F extends ScalarFunction>(
  fn: F,
  ...args: ParametersOf<F>
): Promise<ResultOf<F>> {
  checkScalarFunction(fn);
  checkCount(fn, args, 'a list');
  const [result] = await callBatch(fn, [args]);
  return result;
}

/** Forgets a function's cached results, which these helpers keep in memory. */
export function clearCache(fn: ScalarFunction): void {
  checkScalarFunction(fn);
  clearLocalCache(policyOf(fn));
}
