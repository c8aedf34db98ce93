// The row form as the compiler sees it.
import type { Volatility } from '../../protocol/index.js';
import type { CallPolicy } from '../calls/index.js';
import type { Declared, InputOf, OutputOf, RowParameters } from '../types/index.js';
import type { ScalarFunction } from './contract.js';

/** `this` in a `row` or `rows` that is written as a method or with `function`. */
export interface RowContext<State = undefined> {
  /** Aborted when the call is cancelled or times out. */
  readonly signal: AbortSignal;
  /** What `setup` returned. */
  readonly state: State;
}

/** A row function's arguments, in order, by name. */
export type Arguments = Readonly<Record<string, Declared>>;

declare const unattainable: unique symbol;

/** No value has this type. It keeps the name of a Union's member from widening to `string` in a result. */
interface LiteralHint {
  readonly [unattainable]: never;
  readonly [member: string]: '' | LiteralHint;
}

/** What the code of a function may give for one row. */
type Result<Returns extends Declared> = OutputOf<Returns> | LiteralHint;

/** An array, or a typed array. */
type Results<Returns extends Declared> =
  readonly Result<Returns>[] | (ArrayLike<Result<Returns>> & ArrayBufferView);

/** What `scalarFunction` takes beside the code. */
export interface RowOptions<
  Args extends Arguments = Arguments,
  Returns extends Declared = Declared,
  SkipNulls extends boolean = boolean,
  State = unknown,
> extends CallPolicy {
  /** Letters, digits and underscores, not starting with a digit. */
  readonly name: string;
  /** The arguments in order, by name. Each is an Arrow type, which is nullable, or a Field. */
  readonly args: Args;
  readonly returns: Returns;
  readonly volatility: Volatility;
  /** Shown by `flight-udf describe` and in DataFusion's function documentation. */
  readonly description?: string;
  /** A NULL argument gives NULL without a call. */
  readonly skipNulls?: SkipNulls;
  /** With `'null'`, a row that throws or rejects gives NULL and is counted. By default it fails the query. */
  readonly onError?: 'fail' | 'null';
  /** The most async calls that one worker runs at once, over all batches. Without it, 64 for each batch. */
  readonly concurrency?: number;
  /** How long one call may take, in place of the server's `--timeout` and within its `--max-timeout`. */
  readonly timeoutMs?: number;
  /** Runs once in each worker, before the first row. Write it above `row`, so that `this.state` is typed. */
  readonly setup?: (this: void) => State;
}

/** What `scalarFunction` takes for a function that is called with one row at a time. */
export interface RowDeclaration<
  Args extends Arguments = Arguments,
  Returns extends Declared = Declared,
  SkipNulls extends boolean = boolean,
  State = unknown,
> extends RowOptions<Args, Returns, SkipNulls, State> {
  readonly row: (
    this: RowContext<Awaited<State>>,
    ...args: RowParameters<Args, SkipNulls>
  ) => Result<Returns> | PromiseLike<Result<Returns>>;
}

/** What `scalarFunction` takes for a function that is called with many rows at a time. */
export interface RowsDeclaration<
  Args extends Arguments = Arguments,
  Returns extends Declared = Declared,
  SkipNulls extends boolean = boolean,
  State = unknown,
> extends RowOptions<Args, Returns, SkipNulls, State> {
  /** The most rows in one call of `rows`. Without it, a call gets a whole batch. */
  readonly batchSize?: number;
  /** Gets an array of arguments for each row, and gives one result for each, in the same order. */
  readonly rows: (
    this: RowContext<Awaited<State>>,
    rows: RowParameters<Args, SkipNulls>[],
  ) => Results<Returns> | PromiseLike<Results<Returns>>;
}

declare const signature: unique symbol;

/** What `scalarFunction` builds. It remembers its types for `flight-udf/testing`. */
export interface RowFunction<
  Parameters extends unknown[] = unknown[],
  Result = unknown,
> extends ScalarFunction {
  readonly [signature]: { readonly parameters: Parameters; readonly result: Result };
}

/** The `RowFunction` of a declaration's arguments and result. */
export type RowFunctionOf<Args extends Arguments, Returns extends Declared> = RowFunction<
  RowParameters<Args, false, 'output'>,
  InputOf<Returns>
>;
