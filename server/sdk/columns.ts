// The row form's exact conversions, for the batch form. apache-arrow's getters and builders change values.
import { Vector, type Data, type DataType } from 'apache-arrow';
import { orNull } from '../columns/values/layout.js';
import { Misfit } from '../columns/values/misfit.js';
import { vectorReader } from '../columns/values/read.js';
import { columnWriter } from '../columns/values/write.js';
import type { ColumnarValue } from './columnar-value.js';
import { toField } from './to-field.js';
import type { Declared, InputOf, OutputOf, TypeOf } from './value-types.js';

/** A value that could not cross between a column and JS. */
export class ValueError extends TypeError {
  override readonly name = 'ValueError';

  constructor(
    readonly row: number,
    readonly misfit: Misfit,
  ) {
    super(misfit.describe(row, 'value'));
  }
}

function located(error: unknown, row: number): unknown {
  return error instanceof Misfit ? new ValueError(row, error) : error;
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
    throw located(error, values.length);
  }
  return values;
}

/** A column of values that the row form could return. One that does not fit exactly is an error. */
export function buildColumn<D extends Declared>(type: D, values: Iterable<OutputOf<D>>): Vector<TypeOf<D>> {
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
    return new Vector([column.finish() as Data<TypeOf<D>>]);
  } catch (error) {
    throw located(error, row);
  }
}
