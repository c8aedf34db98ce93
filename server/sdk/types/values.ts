// Columns as the batch form gets and returns them, and exact ways between them and JS values.
// apache-arrow's own getters and builders change values.
import { Vector, type DataType } from 'apache-arrow';
import { ColumnError, MAX_DATE_MS, columnWriter, orNull, vectorReader } from '../../columns/index.js';
import type { Declared, InputOf, OutputOf, TypeOf } from './inference.js';
import { choose, toField, type TimeUnit } from './types.js';

/** A column with one row for each call (`array`), or one row that stands for them all (`scalar`). */
// Arrow's own default: `vector` is then as easy to read as any other untyped Vector.
// eslint-disable-next-line @typescript-eslint/no-explicit-any
export interface ColumnarValue<T extends DataType = any> {
  readonly kind: 'array' | 'scalar';
  readonly vector: Vector<T>;
}

function requireVector(vector: unknown, kind: ColumnarValue['kind']): void {
  if (Vector.isVector(vector)) return;
  const given = vector === null ? 'null' : Array.isArray(vector) ? 'a plain array' : typeof vector;
  throw new TypeError(
    `ColumnarValue.${kind} takes an Arrow Vector, got ${given}; vectorFromArray(values, type) makes one`,
  );
}

/** Makes the result of `evaluate` from a Vector. */
export const ColumnarValue = {
  /** One row for each row of the batch. */
  array<T extends DataType>(this: void, vector: Vector<T>): ColumnarValue<T> {
    requireVector(vector, 'array');
    return { kind: 'array', vector };
  },

  /** One row, repeated for every row of the batch. Throws unless `vector` has exactly one row. */
  scalar<T extends DataType>(this: void, vector: Vector<T>): ColumnarValue<T> {
    requireVector(vector, 'scalar');
    if (vector.length !== 1) {
      throw new RangeError(`a scalar must have exactly 1 row, got ${vector.length} rows`);
    }
    return { kind: 'scalar', vector };
  },
} as const;

/**
 * A value that could not cross between a column and JS is a `TypeError` named `ValueError`, with its `row`.
 */
function valueError(error: unknown, row: number): unknown {
  if (!(error instanceof ColumnError)) return error;
  return Object.assign(new TypeError(error.describeValue(row, 'value')), { name: 'ValueError', row });
}

/**
 * A column's values, as the row form would get them. Given an argument and the batch's `rowCount`, it repeats
 * a scalar for every row. Name the type to have the values typed: `readColumn<Int32>(x.vector)`.
 */
export function readColumn<T extends DataType>(vector: Vector<T>): InputOf<T>[];
export function readColumn<T extends DataType>(argument: ColumnarValue<T>, rowCount: number): InputOf<T>[];
export function readColumn(column: Vector | ColumnarValue, rowCount?: number): unknown[] {
  const isVector = Vector.isVector(column);
  if (!isVector && !(Vector.isVector(column?.vector) && Number.isInteger(rowCount))) {
    throw new TypeError("readColumn takes an Arrow Vector, or an argument and the batch's rowCount");
  }
  const vector = isVector ? column : column.vector;
  const repeats = !isVector && column.kind === 'scalar';
  const read = orNull(vectorReader(vector));
  const values: unknown[] = [];
  try {
    for (let row = 0; row < (repeats ? Number(rowCount) : vector.length); row++)
      values.push(read(repeats ? 0 : row));
  } catch (error) {
    throw valueError(error, values.length);
  }
  return values;
}

/** `buildColumn`, with the caller's choice of error for the row that does not fit. */
export function buildVector(
  type: Declared,
  values: Iterable<unknown>,
  toError: (error: unknown, row: number) => unknown,
): Vector {
  const column = columnWriter(
    toField(type, '', "buildColumn's first argument"),
    Array.isArray(values) ? values.length : 0,
  );
  let row = 0;
  try {
    for (const value of values) {
      column.push(value);
      row++;
    }
    return new Vector([column.finish()]);
  } catch (error) {
    throw toError(error, row);
  }
}

/** A column of values that the row form could return. One that does not fit exactly is an error. */
export function buildColumn<D extends Declared>(type: D, values: Iterable<OutputOf<D>>): Vector<TypeOf<D>> {
  return buildVector(type, values, valueError) as Vector<TypeOf<D>>;
}

const NS_PER_TICK = { s: 1_000_000_000n, ms: 1_000_000n, us: 1_000n, ns: 1n };

/** Towards the past, so that an instant before 1970 stays within its own millisecond. */
function floorDivide(dividend: bigint, divisor: bigint): bigint {
  return dividend / divisor - (dividend % divisor < 0n ? 1n : 0n);
}

/** The `Date` of the millisecond in which a timestamp falls. Throws if that is beyond `Date`'s range. */
export function timestampToDate(timestamp: bigint, unit: TimeUnit): Date {
  const ms = Number(floorDivide(timestamp * choose(NS_PER_TICK, unit, "a timestamp's unit"), NS_PER_TICK.ms));
  if (Math.abs(ms) > MAX_DATE_MS) throw new RangeError("the timestamp is beyond Date's range");
  return new Date(ms);
}

/** Exact: throws for an invalid `Date`, one past 64 bits in that unit, or a fraction of a second in `'s'`. */
export function dateToTimestamp(date: Date, unit: TimeUnit): bigint {
  const perTick = choose(NS_PER_TICK, unit, "a timestamp's unit");
  if (Number.isNaN(date.getTime())) throw new RangeError('an invalid Date has no timestamp');
  const ns = BigInt(date.getTime()) * NS_PER_TICK.ms;
  if (ns % perTick !== 0n) throw new RangeError('the Date has a fraction of a second');
  const ticks = ns / perTick;
  if (BigInt.asIntN(64, ticks) !== ticks) throw new RangeError(`the Date is beyond a timestamp in ${unit}`);
  return ticks;
}
