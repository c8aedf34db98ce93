// The batch form of a scalar function, and the checks around each call of it.
import { Type, Vector, type DataType, type Field } from 'apache-arrow';
import {
  Budget,
  Normalizer,
  fieldTypeName,
  findForbiddenNull,
  sameType,
  toVector,
  typeName,
  type Arena,
  type Column,
} from '../../columns/index.js';
import { isUdfError, type NulledRows, type Volatility } from '../../protocol/index.js';
import type { StopAt, Turn } from '../calls/index.js';
import { argumentName } from '../declaration.js';
import { callError, columnFault, placeOf, type CallerRows } from '../errors.js';
import type { ColumnarValue } from '../types/index.js';

/** One batch of calls. */
export interface EvaluateArgs {
  /** Read-only, and valid until `evaluate` settles. */
  readonly args: readonly ColumnarValue[];
  readonly rowCount: number;
  /** Aborted when the call is cancelled or times out. */
  readonly signal: AbortSignal;
}

/** A SQL function in the batch form. `scalarFunction` builds one from a function of a row. */
export interface ScalarFunction {
  readonly kind?: 'scalar';
  /** Letters, digits and underscores, not starting with a digit. */
  readonly name: string;
  readonly argFields: readonly Field[];
  readonly returnField: Field;
  readonly volatility: Volatility;
  /** Shown by `flight-udf describe` and in DataFusion's function documentation. */
  readonly description?: string;
  /** How long one call may take, in place of the server's `--timeout` and within its `--max-timeout`. */
  readonly timeoutMs?: number;
  /** The most rows in one call of `evaluate`. Without it, a call gets a whole batch. */
  readonly batchSize?: number;
  /** Runs once in each worker, before the first call. */
  setup?(): unknown;
  evaluate(call: EvaluateArgs): ColumnarValue | PromiseLike<ColumnarValue>;
}

/** What `invoke` really passes to `evaluate`. Only the SDK's own code reads the additions. */
export interface HostedEvaluateArgs extends EvaluateArgs {
  /** It shrinks if the rows stop early: see `stopAt`. */
  rowCount: number;
  /** The row form notes here the rows that `onError: 'null'` turned into NULL. */
  readonly nulled: NulledRows;
  /** Set unless the rows are exactly the caller's. */
  readonly callerRows?: CallerRows;
  /** Memory for the result, which is used again for the next batch unless `evaluate` returns a promise. */
  readonly arena?: Arena;
  /**
   * The function that was invoked, which alone may use `arena` and the members below. Any other was called by an
   * author, who might keep its result, and needs all its rows.
   */
  readonly callee?: ScalarFunction;
  /** Set in a worker, where a slow batch must make way for others. */
  readonly turn?: Turn;
  /** Comes with `turn`. */
  readonly stopAt?: StopAt;
  /** Set if results are cached: takes those of some rows, as soon as their call has ended. */
  readonly keep?: (rows: readonly number[], results: Column) => void;
}

/** "1 row", "2 rows" and so on. */
export const countRows = (rows: number): string => `${rows} ${rows === 1 ? 'row' : 'rows'}`;

/** Fails with `bad_input` if an argument has a NULL that its declaration forbids. */
export function checkArguments(fn: ScalarFunction, call: HostedEvaluateArgs): void {
  if (call.rowCount === 0) return;
  for (let index = 0; index < call.args.length; index++) {
    const field = fn.argFields[index] as Field<DataType>;
    const found = findForbiddenNull(field, call.args[index].vector.data[0] as Column);
    if (!found) continue;
    const row = call.callerRows?.[found.row] ?? found.row;
    throw callError(
      'bad_input',
      `${fn.name} got NULL for ${argumentName(fn, index)}${placeOf(row, found.path)}, ` +
        `where it is declared non-nullable (${fieldTypeName(field)}); filter out or replace the NULLs`,
      { row },
    );
  }
}

function describeStray(result: unknown): string {
  if (result === null || result === undefined) return `no result (${String(result)})`;
  if (Vector.isVector(result))
    return 'a bare Vector (wrap it in ColumnarValue.array or ColumnarValue.scalar)';
  if (Array.isArray(result) || ArrayBuffer.isView(result)) return 'a plain array, not a ColumnarValue';
  return `${typeof result === 'object' ? 'an object' : `a ${typeof result}`}, not a ColumnarValue`;
}

/** How a result differs from the declaration in kind, type or length. */
function findMismatch(type: DataType, rowCount: number, result: unknown): string | undefined {
  const { kind, vector } = (result ?? {}) as { kind?: unknown; vector?: unknown };
  if ((kind !== 'array' && kind !== 'scalar') || !Vector.isVector(vector)) {
    return `${describeStray(result)}, but is declared to return ${typeName(type)}`;
  }
  const { type: given, length } = vector as Vector<DataType>;
  if (!sameType(given, type)) {
    const guessed =
      given.typeId === Type.Dictionary || given.typeId === Type.Float || given.typeId === Type.Null;
    const hint = guessed ? ' (vectorFromArray guesses a type unless it is given one)' : '';
    return `${typeName(given)}, but is declared to return ${typeName(type)}${hint}`;
  }
  if (kind === 'scalar')
    return length === 1 ? undefined : `a scalar of ${countRows(length)}, but a scalar has 1 row`;
  return length === rowCount ? undefined : `${countRows(length)} for a batch of ${countRows(rowCount)}`;
}

/** Gives the result as one checked chunk, or fails with `bad_result`. */
export function checkResult(
  fn: ScalarFunction,
  call: Pick<HostedEvaluateArgs, 'rowCount' | 'callerRows'>,
  result: unknown,
): ColumnarValue {
  const field = fn.returnField as Field<DataType>;
  try {
    const mismatch = findMismatch(field.type, call.rowCount, result);
    if (mismatch !== undefined) throw callError('bad_result', `${fn.name} returned ${mismatch}`);
    const { kind, vector } = result as ColumnarValue<DataType>;
    const column = new Normalizer('function', new Budget()).chunks(vector.data, field.type);
    if (column.length !== vector.length) throw new RangeError('its length is not that of its data');
    const found = call.rowCount === 0 ? undefined : findForbiddenNull(field, column);
    if (!found) return { kind, vector: toVector(column) };
    const row = call.callerRows?.[found.row] ?? found.row;
    throw callError(
      'bad_result',
      `${fn.name} returned NULL${placeOf(row, found.path)}, where it is declared non-nullable (${fieldTypeName(field)})`,
      { row },
    );
  } catch (error) {
    const fault = columnFault(error, 'bad_result', `${fn.name} returned`, call.callerRows);
    if (isUdfError(fault)) throw fault;
    // A hand-made vector can be broken in more ways than are worth telling apart.
    throw callError('bad_result', `${fn.name} returned a vector that cannot be read: ${String(error)}`, {
      cause: error,
    });
  }
}
