// From a batch's unchecked columns to the arguments of the rows that need a call.
import { Type, type DataType, type Dictionary, type Field } from 'apache-arrow';
import { Budget, Normalizer, takeRows, toVector } from '../../columns/index.js';
import type { Column, Conversion, DistinctRows, UncheckedColumns } from '../../columns/index.js';
import { Volatility } from '../../protocol/index.js';
import { NO_POLICY } from '../../sdk/calls/index.js';
import { columnFault, type CallerRows } from '../../sdk/errors.js';
import { findSharedRows, policyOf, takeArguments, type ScalarFunction } from '../../sdk/scalar/index.js';
import type { ColumnarValue } from '../../sdk/types/index.js';
import type { BoundArgument, ColumnArgument } from '../arguments.js';
import type { DialectSignature } from '../dialects/index.js';
import { distinctValues } from './distinct-values.js';
import type { SharingGauge } from './sharing.js';

/** The rows of a batch that the function is called for. */
export interface RowsToRun {
  readonly args: readonly ColumnarValue[];
  readonly rowCount: number;
  /** Set unless they are exactly the batch's. */
  readonly callerRows?: CallerRows;
  /** Set if they stand for the batch's other rows too. */
  readonly shared?: DistinctRows;
  /** The time spent looking for repeated rows, if any was. */
  readonly lookMs?: number;
}

/** The conversion of a dictionary's values, if one call for each of them gives what a call for each row would. */
function planDistinct(
  fn: ScalarFunction,
  signature: DialectSignature,
  args: readonly BoundArgument[],
): Conversion | undefined {
  const [only] = args;
  if (fn.volatility !== Volatility.IMMUTABLE || args.length !== 1 || only.kind !== 'column') return undefined;
  const declared = (fn.argFields[0] as Field<DataType>).type;
  if (only.type.typeId !== Type.Dictionary || declared.typeId === Type.Dictionary) return undefined;
  return signature.planArgument(0, (only.type as Dictionary<DataType>).dictionary, false);
}

/** Checks and converts the columns of one binding. Its methods fail with a `UdfError`. */
export class RowPicker {
  readonly #convertDistinct: Conversion | undefined;
  readonly #mayShare: boolean;

  constructor(
    private readonly fn: ScalarFunction,
    signature: DialectSignature,
    private readonly args: readonly BoundArgument[],
    /** Absent if the caller wants no rows shared. */
    private readonly gauge: SharingGauge | undefined,
  ) {
    this.#convertDistinct = planDistinct(fn, signature, args);
    // A function that gets only scalars can see that for itself, unless its calls are made for it.
    const canTell = args.every(({ kind }) => kind === 'scalar') && policyOf(fn) === NO_POLICY;
    this.#mayShare = fn.volatility !== Volatility.VOLATILE && !canTell;
  }

  /** All of a batch's rows, but for those that repeat another where leaving them out pays. */
  ofBatch(input: UncheckedColumns, budget: Budget): RowsToRun {
    if (this.#convertDistinct) return this.#ofDictionary(input, this.#convertDistinct, budget);
    const args = this.#arguments(input, undefined, budget);
    if (!this.#mayShare || !this.gauge?.isWorthLooking) return { args, rowCount: input.rows };
    const began = performance.now();
    try {
      const shared = findSharedRows(args, input.rows, new Budget());
      if (!shared) return { args, rowCount: input.rows, lookMs: performance.now() - began };
      const callerRows = shared.firstRows;
      const distinct = takeArguments(args, callerRows, new Budget());
      return {
        args: distinct,
        rowCount: callerRows.length,
        callerRows,
        shared,
        lookMs: performance.now() - began,
      };
    } catch (error) {
      throw columnFault(error, 'bad_input', `${this.fn.name} was sent`);
    }
  }

  /** The listed rows, copied out of the batch. */
  ofSlice(input: UncheckedColumns, callerRows: CallerRows, budget: Budget): RowsToRun {
    return { args: this.#arguments(input, callerRows, budget), rowCount: callerRows.length, callerRows };
  }

  #arguments(input: UncheckedColumns, rows: CallerRows | undefined, budget: Budget): ColumnarValue[] {
    return this.args.map((argument): ColumnarValue => {
      if (argument.kind === 'scalar') return argument.value;
      try {
        const whole = checked(input, argument, budget);
        const column = rows ? takeRows(whole, rows, budget) : whole;
        return { kind: 'array', vector: toVector(argument.convert?.(column, budget) ?? column) };
      } catch (error) {
        throw columnFault(error, 'bad_input', argument.lead, rows);
      }
    });
  }

  #ofDictionary(input: UncheckedColumns, convert: Conversion, budget: Budget): RowsToRun {
    const argument = this.args[0] as ColumnArgument;
    let callerRows: CallerRows | undefined;
    try {
      const shared = distinctValues(checked(input, argument, budget), budget);
      callerRows = shared.firstRows;
      const args = [{ kind: 'array', vector: toVector(convert(shared.values, budget)) } as const];
      return { args, rowCount: callerRows.length, callerRows, shared };
    } catch (error) {
      throw columnFault(error, 'bad_input', argument.lead, callerRows);
    }
  }
}

function checked({ columns }: UncheckedColumns, { index, type }: ColumnArgument, budget: Budget): Column {
  return new Normalizer('caller', budget).column(columns[index], type);
}
