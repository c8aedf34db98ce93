// `flight-udf/testing`: calls a function of either form in a unit test, through the server's own checks.
import type { DataType, Field } from 'apache-arrow';
import { quoteName } from '../columns/types/type-name.js';
import { CallError } from './call-error.js';
import { ColumnarValue } from './columnar-value.js';
import { ValueError, buildColumn, readColumn } from './columns.js';
import type { ScalarFunction } from './contract.js';
import { checkDeclaration } from './declaration.js';
import { invoke } from './invoke.js';
import type { RowFunction } from './row/declaration.js';

type ParametersOf<F> = F extends RowFunction<infer Parameters> ? Parameters : unknown[];
type ResultOf<F> = F extends RowFunction<unknown[], infer Result> ? Result : unknown;
type ColumnsOf<Row extends unknown[]> = { [At in keyof Row]: readonly Row[At][] | Scalar<Row[At]> };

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
  throw new CallError(
    'bad_input',
    `${fn.name} needs ${what} of ${fn.argFields.length} arguments, got ${got}`,
  );
}

function toArgument(
  fn: ScalarFunction,
  at: number,
  column: readonly unknown[] | Scalar<unknown>,
): ColumnarValue {
  const { name, type } = fn.argFields[at] as Field<DataType>;
  try {
    if (!('scalar' in column)) return ColumnarValue.array(buildColumn(type, column));
    return ColumnarValue.scalar(buildColumn(type, [column.scalar]));
  } catch (error) {
    if (!(error instanceof ValueError)) throw error;
    const fault = error.misfit.describe(error.row, `argument ${quoteName(name)}`);
    throw new CallError('bad_input', `${fn.name} cannot be called with ${fault}`, { row: error.row });
  }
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
  checkDeclaration(fn);
  checkCount(fn, columns, 'a list');
  const args = (columns as ColumnsOf<unknown[]>).map((column, at) => toArgument(fn, at, column));
  const lengths = args.filter(({ kind }) => kind === 'array').map(({ vector }) => vector.length);
  const { rowCount = lengths[0] ?? 1, signal = new AbortController().signal } = options;
  if (lengths.some((length) => length !== rowCount)) {
    throw new CallError(
      'bad_input',
      `${fn.name} needs columns of ${rowCount} rows, got ${lengths.join(', ')}`,
    );
  }
  await setUpOnce(fn);
  signal.throwIfAborted();
  // The server answers an empty batch without a call.
  if (rowCount === 0) return [];
  return readColumn(await invoke(fn, { args, rowCount, signal, nulledRows: 0 }), rowCount) as ResultOf<F>[];
}

/** Calls a function on one batch, given as an array of arguments for each row. */
export async function callBatch<F extends ScalarFunction>(
  fn: F,
  rows: readonly ParametersOf<F>[],
  options: CallOptions = {},
): Promise<ResultOf<F>[]> {
  checkDeclaration(fn);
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
  checkDeclaration(fn);
  checkCount(fn, args, 'a list');
  const [result] = await callBatch(fn, [args]);
  return result;
}
