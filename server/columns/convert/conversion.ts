import type { DataType } from 'apache-arrow';
import type { Budget } from '../layout/budget.js';
import type { Column } from '../layout/column.js';
import { type ColumnError, invalid } from '../layout/column-error.js';
import { typeName } from '../types/type-name.js';

/** Gives the same values in another type, or fails. It never changes one. */
export type Conversion = (column: Column, budget: Budget) => Column;

/** What passes beyond the conversions that suit every column. */
export interface Leniency {
  /** A narrower type of the same family, as long as each value fits it. */
  readonly narrowing?: boolean;
  /** Struct members, whatever their names. */
  readonly membersByPosition?: boolean;
  /** Timestamps with a zone for those without, and the reverse. */
  readonly anyZone?: boolean;
  /** Strings for decimals and binaries, and the reverse. */
  readonly text?: boolean;
}

// The value itself stays out of the message, which may be logged.
export const misfit = (type: DataType, row: number): ColumnError =>
  invalid(`a value that does not fit ${typeName(type)} exactly`, row);
