// Lets a function that is not volatile run once for each distinct set of arguments in a batch.
import {
  distinctRows,
  takeRows,
  toVector,
  type Budget,
  type Column,
  type DistinctRows,
} from '../../columns/index.js';
import type { ColumnarValue } from '../types/index.js';

/** The search takes up to 40 bytes a row, which a worker could not spare for the largest batches. */
const MAX_SEARCHED_ROWS = 1 << 20;

/** The arguments of some rows. A scalar stays as it is. */
export function takeArguments(
  args: readonly ColumnarValue[],
  rows: Int32Array | readonly number[],
  budget: Budget,
): ColumnarValue[] {
  return args.map((argument) => {
    if (argument.kind === 'scalar') return argument;
    return { kind: 'array', vector: toVector(takeRows(argument.vector.data[0] as Column, rows, budget)) };
  });
}

/** The distinct rows of a batch's arguments, or nothing if no row repeats another. */
export function findSharedRows(
  args: readonly ColumnarValue[],
  rowCount: number,
  budget: Budget,
): DistinctRows | undefined {
  if (rowCount < 2 || rowCount > MAX_SEARCHED_ROWS) return undefined;
  const columns = args.flatMap(({ kind, vector }) => (kind === 'array' ? [vector.data[0] as Column] : []));
  if (columns.length === 0) return { firstRows: new Int32Array(1), places: new Int32Array(rowCount) };
  const distinct = distinctRows(columns, budget);
  return distinct.firstRows.length < rowCount ? distinct : undefined;
}
