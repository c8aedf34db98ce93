// The state of one `evaluate` of a row function, shared by its generated loop and its scheduled calls.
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
import { Cell, describeThrown, type NulledRows, type UdfError } from '../../protocol/index.js';
import { callError, functionError, type CallerRows, type Tries } from '../errors.js';
import type { EvaluateArgs, HostedEvaluateArgs } from './contract.js';
import type { RowContext } from './row-declaration.js';

/** All that running rows needs of a declaration. */
export interface RowPlan {
  readonly name: string;
  readonly argFields: readonly Field<DataType>[];
  readonly returnField: Field<DataType>;
  /** The author's `row` or `rows`. */
  readonly body: (this: RowContext<unknown>, ...args: unknown[]) => unknown;
  /** Set if it is `rows`: the most rows in one call. */
  readonly rowsPerCall: number | undefined;
  readonly skipNulls: boolean;
  readonly nullOnError: boolean;
}

interface EvaluationOptions {
  /** What `setup` returned. */
  readonly state: unknown;
  /** Whether one row stands for all those of the call. */
  readonly once: boolean;
  readonly arena: Arena;
  /** Memory that a watchdog reads, if there is one. */
  readonly cells: Int32Array | undefined;
}

/** Takes the place of a watchdog's cells. No turn ever ends here. */
const UNWATCHED = new Int32Array(Object.keys(Cell).length);

interface ArgumentSource extends ColumnReader {
  /** `row & mask` is a row's index in the column: a scalar has the one value. */
  readonly mask: number;
  readonly buffers: InlineBuffers;
}

/** V8 inlines a method call, but not always one made through `Function.prototype.call`. */
export const BODY = Symbol('row');
const SAW_SIGNAL = Symbol('saw signal');

/** `this` in a row. Authors see the name in their stack traces, as in "at Context.row". */
class Context implements RowContext<unknown> {
  readonly #call: EvaluateArgs;
  readonly [BODY]: RowPlan['body'];
  [SAW_SIGNAL] = false;

  constructor(
    call: EvaluateArgs,
    readonly state: unknown,
    body: RowPlan['body'],
  ) {
    this.#call = call;
    this[BODY] = body;
  }

  /** The worker makes the signal when it is first read, which most functions never do. */
  get signal(): AbortSignal {
    this[SAW_SIGNAL] = true;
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
  readonly cells: Int32Array;
  readonly callerRows: CallerRows | undefined;
  results: ColumnWriter;
  readonly #call: EvaluateArgs;
  readonly #nulled: NulledRows | undefined;
  #lowestNulled = Infinity;
  readonly #once: boolean;

  constructor(
    readonly plan: RowPlan,
    call: EvaluateArgs & Partial<HostedEvaluateArgs>,
    { state, once, arena, cells = UNWATCHED }: EvaluationOptions,
  ) {
    const fault = argumentFault(plan, call);
    if (fault) throw callError('bad_input', `${plan.name} ${fault}`);
    this.#call = call;
    this.#nulled = call.nulled;
    this.#once = once;
    this.cells = cells;
    this.callerRows = call.callerRows;
    this.rowCount = once ? 1 : call.rowCount;
    this.sources = call.args.map(({ kind, vector }) => {
      const { valid, read } = vectorReader(vector);
      return { valid, read, mask: kind === 'scalar' ? 0 : -1, buffers: inlineBuffers(vector) };
    });
    this.complete = completeRows(this.sources, this.rowCount);
    this.context = new Context(call, state, plan.body);
    this.results = columnWriter(plan.returnField, this.rowCount, arena);
  }

  /** Whether what the function gives now may be its way of giving up, and so no result to keep. */
  get mayHaveGivenUp(): boolean {
    return this.context[SAW_SIGNAL] && this.#call.signal.aborted;
  }

  /** The call for these rows threw or rejected. Returns if they are to be NULL, and otherwise throws. */
  handleThrow(thrown: unknown, rows: readonly number[], tries?: Tries): void {
    const { name, nullOnError } = this.plan;
    if (!nullOnError)
      throw functionError(name, thrown, this.#callerRow(rows[0]), { rows: rows.length, ...tries });
    // A row that gave up because its call was aborted has no answer, not even NULL.
    this.#call.signal?.throwIfAborted();
    const nulled = this.#nulled;
    if (!nulled) return;
    if (rows[0] < this.#lowestNulled) {
      this.#lowestNulled = rows[0];
      nulled.errorClass = describeThrown(thrown).errorClass;
    }
    if (this.#once) for (let row = 0; row < this.#call.rowCount; row++) nulled.rows.push(row);
    else for (const row of rows) nulled.rows.push(row);
  }

  /** `rows` gave something other than one result for each row. */
  countError(fault: string, row: number): UdfError {
    const callerRow = this.#callerRow(row);
    return callError('bad_result', `${this.plan.name} failed at row ${callerRow}: ${fault}`, {
      row: callerRow,
    });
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
      throw this.resultError(error, this.results.length - 1);
    }
  }

  /** Anything but a `ColumnError` was thrown by the result itself, from a getter or a proxy. */
  #error(kind: 'bad_input' | 'bad_result', error: unknown, ownRow: number, root: string): UdfError {
    const row = this.#callerRow(ownRow);
    if (!(error instanceof ColumnError)) return functionError(this.plan.name, error, row);
    return callError(kind, `${this.plan.name} failed at ${error.describeValue(row, root)}`, { row });
  }

  #callerRow(row: number): number {
    return this.callerRows?.[row] ?? row;
  }
}
