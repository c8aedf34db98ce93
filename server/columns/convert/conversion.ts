// What the conversions of every family of types share.
import type { Column } from '../layout/column.js';
import type { Budget } from '../memory.js';

/** Gives the same values in another type, or fails. It never changes one. */
export type Conversion = (column: Column, budget: Budget) => Column;

/** What passes beyond the conversions that suit every column. */
export interface ConversionOptions {
  /** A narrower type of the same family, as long as each value fits it. */
  readonly narrowing?: boolean;
  /** Struct members, whatever their names. */
  readonly membersByPosition?: boolean;
  /** Timestamps with a zone for those without, and the reverse. */
  readonly anyZone?: boolean;
  /** Strings for decimals and binaries, and the reverse. */
  readonly text?: boolean;
}
