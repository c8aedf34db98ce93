// The state of one `evaluate` of a row function, shared by its generated loop and its async rows.
import type { Data, DataType, Field } from 'apache-arrow';
import {
  ColumnError,
  bitmapBytes,
  bothBits,
  columnWriter,
  inlineBuffers,
  isSet,
  quoteName,
  sameType,
  typeName,
  vectorReader,
  type Arena,
  type ColumnReader,
  type ColumnWriter,
  type InlineBuffers,
} from '../../columns/index.js';
import type { UdfError } from '../../protocol/index.js';
import { callError, functionError } from '../errors.js';
import type { EvaluateArgs, HostedEvaluateArgs } from './contract.js';
import type { RowContext } from './row-declaration.js';

/** All that running rows needs of a declaration. */
export interface RowPlan {
  readonly name: string;
  readonly argFields: readonly Field<DataType>[];
  readonly returnField: Field<DataType>;
  readonly row: (this: RowContext<unknown>, ...args: unknown[]) => unknown;
  readonly skipNulls: boolean;
  readonly nullOnError: boolean;
}

interface EvaluationOptions {
  /** What `setup` returned. */
  readonly state: unknown;
  /** Whether one row stands for all those of the call. */
  readonly once: boolean;
  readonly arena: Arena;
}

interface ArgumentSource extends ColumnReader {
  /** `row & mask` is a row's index in the column: a scalar has the one value. */
  readonly mask: number;
  readonly buffers: InlineBuffers;
}

/** V8 inlines a method call, but not always one made through `Function.prototype.call`. */
export const BODY = Symbol('row');

/** `this` in a row. Authors see the name in their stack traces, as in "at Context.row". */
class Context implements RowContext<unknown> {
  readonly #call: EvaluateArgs;
  readonly [BODY]: RowPlan['row'];

  constructor(
    call: EvaluateArgs,
    readonly state: unknown,
    row: RowPlan['row'],
  ) {
    this.#call = call;
    this[BODY] = row;
  }

  /** The worker makes the signal when it is first read, which most functions never do. */
  get signal(): AbortSignal {
    return this.#call.signal;
  }
}

/** The server has checked this, but an author may call `evaluate` with anything, and buffers are read raw. */
function argumentFault({ argFields }: RowPlan, { args, rowCount }: EvaluateArgs): string | undefined {
  if (args.length !== argFields.length) return `takes ${argFields.length} arguments, got ${args.length}`;
  for (let at = 0; at < args.length; at++) {
    const { kind, vector } = args[at];
    const { name, type } = argFields[at];
    const given = vector.type as DataType;
    const length = kind === 'scalar' ? 1 : rowCount;
    if (!sameType(given, type))
      return `declares ${quoteName(name)} as ${typeName(type)}, got ${typeName(given)}`;
    if (vector.length !== length) return `needs ${length} rows of ${quoteName(name)}, got ${vector.length}`;
  }
  return undefined;
}

/** The rows in which no argument is NULL, or nothing if that is all of them. */
function completeRows(sources: readonly ArgumentSource[], rowCount: number): Uint8Array | undefined {
  let complete: Uint8Array | undefined;
  for (const { valid, mask } of sources) {
    if (!valid) continue;
    if (mask === 0) {
      if (!isSet(valid, 0)) return new Uint8Array(bitmapBytes(rowCount));
    } else {
      complete = complete ? bothBits(complete, valid) : valid;
    }
  }
  return complete;
}

/** One call of a row function: its arguments, its results so far, and the errors that name its rows. */
export class RowEvaluation {
  readonly rowCount: number;
  readonly sources: readonly ArgumentSource[];
  readonly complete: Uint8Array | undefined;
  readonly context: Context;
  results: ColumnWriter;
  readonly #call: EvaluateArgs & Partial<HostedEvaluateArgs>;
  readonly #once: boolean;

  constructor(
    readonly plan: RowPlan,
    call: EvaluateArgs,
    { state, once, arena }: EvaluationOptions,
  ) {
    const fault = argumentFault(plan, call);
    if (fault) throw callError('bad_input', `${plan.name} ${fault}`);
    this.#call = call;
    this.#once = once;
    this.rowCount = once ? 1 : call.rowCount;
    this.sources = call.args.map(({ kind, vector }) => {
      const { valid, read } = vectorReader(vector);
      return { valid, read, mask: kind === 'scalar' ? 0 : -1, buffers: inlineBuffers(vector) };
    });
    this.complete = completeRows(this.sources, this.rowCount);
    this.context = new Context(call, state, plan.row);
    this.results = columnWriter(plan.returnField, this.rowCount, arena);
  }

  /** A row threw or rejected. Returns if it is to be NULL, and otherwise throws the call's error. */
  handleThrow(thrown: unknown, row: number): void {
    const call = this.#call;
    if (!this.plan.nullOnError) throw functionError(this.plan.name, thrown, this.#callerRow(row));
    // A row that gave up because its call was aborted has no answer, not even NULL.
    call.signal?.throwIfAborted();
    if (call.nulledRows !== undefined) {
      call.nulledRows += this.#once ? call.rowCount : (call.callerRows?.count[row] ?? 1);
    }
  }

  inputError(error: unknown, row: number, argument: number): unknown {
    return this.#error('bad_input', error, row, `argument ${quoteName(this.plan.argFields[argument].name)}`);
  }

  resultError(error: unknown, row: number): unknown {
    return this.#error('bad_result', error, row, 'result');
  }

  finish(): Data {
    try {
      return this.results.finish();
    } catch (error) {
      throw this.resultError(error, this.rowCount - 1);
    }
  }

  /** Anything but a `ColumnError` was thrown by the result itself, from a getter or a proxy. */
  #error(kind: 'bad_input' | 'bad_result', error: unknown, ownRow: number, root: string): UdfError {
    const row = this.#callerRow(ownRow);
    if (!(error instanceof ColumnError)) return functionError(this.plan.name, error, row);
    return callError(kind, `${this.plan.name} failed at ${error.describeValue(row, root)}`, { row });
  }

  #callerRow(row: number): number {
    return this.#call.callerRows?.first[row] ?? row;
  }
}
