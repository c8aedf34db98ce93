import { type DataType, type Field, Type, Vector } from 'apache-arrow';
import { Budget } from '../columns/layout/budget.js';
import { type Column, toVector } from '../columns/layout/column.js';
import { findForbiddenNull } from '../columns/layout/forbidden-null.js';
import { Normalizer } from '../columns/layout/normalize.js';
import { sameType } from '../columns/types/same-type.js';
import { fieldTypeName, quoteName, typeName } from '../columns/types/type-name.js';
import { CallError } from './call-error.js';
import { columnFault, placeOf } from './column-fault.js';
import type { ColumnarValue } from './columnar-value.js';
import type { ScalarFunction } from './contract.js';
import { functionError } from './function-error.js';
import type { HostedEvaluateArgs } from './host-types.js';

const countRows = (rows: number): string => `${rows} ${rows === 1 ? 'row' : 'rows'}`;

export function argumentName(fn: ScalarFunction, index: number): string {
  return `argument ${index + 1} (${quoteName(fn.argFields[index].name)})`;
}

function checkArguments(fn: ScalarFunction, call: HostedEvaluateArgs): void {
  if (call.rowCount === 0) return;
  for (let index = 0; index < call.args.length; index++) {
    const field = fn.argFields[index] as Field<DataType>;
    const found = findForbiddenNull(field, call.args[index].vector.data[0] as Column);
    if (!found) continue;
    const row = call.callerRows?.first[found.row] ?? found.row;
    throw new CallError(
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
function findBreach(type: DataType, rowCount: number, result: unknown): string | undefined {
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

function checkResult(fn: ScalarFunction, call: HostedEvaluateArgs, result: unknown): ColumnarValue {
  const field = fn.returnField as Field<DataType>;
  try {
    const breach = findBreach(field.type, call.rowCount, result);
    if (breach !== undefined) throw new CallError('bad_result', `${fn.name} returned ${breach}`);
    const { kind, vector } = result as ColumnarValue<DataType>;
    const column = new Normalizer('function', new Budget()).chunks(vector.data, field.type);
    if (column.length !== vector.length) throw new RangeError('its length is not that of its data');
    const found = call.rowCount === 0 ? undefined : findForbiddenNull(field, column);
    if (!found) return { kind, vector: toVector(column) };
    const row = call.callerRows?.first[found.row] ?? found.row;
    throw new CallError(
      'bad_result',
      `${fn.name} returned NULL${placeOf(row, found.path)}, where it is declared non-nullable (${fieldTypeName(field)})`,
      { row },
    );
  } catch (error) {
    const fault = columnFault(error, 'bad_result', `${fn.name} returned`, call.callerRows);
    if (fault instanceof CallError) throw fault;
    // A hand-made vector can be broken in more ways than are worth telling apart.
    throw new CallError('bad_result', `${fn.name} returned a vector that cannot be read: ${String(error)}`, {
      cause: error,
    });
  }
}

/**
 * Calls a function under its contract, and fails with a `CallError`. Each argument must be one chunk, at offset
 * 0, of the declared type; so is the result. Returns a promise only if the function did.
 */
export function invoke(fn: ScalarFunction, call: HostedEvaluateArgs): ColumnarValue | Promise<ColumnarValue> {
  checkArguments(fn, call);
  let result: unknown;
  try {
    result = fn.evaluate(call);
    if (typeof (result as Partial<PromiseLike<unknown>> | null | undefined)?.then === 'function') {
      return Promise.resolve(result).then(
        (settled) => checkResult(fn, call, settled),
        (thrown: unknown) => Promise.reject(functionError(fn.name, thrown)),
      );
    }
  } catch (thrown) {
    throw functionError(fn.name, thrown);
  }
  return checkResult(fn, call, result);
}
