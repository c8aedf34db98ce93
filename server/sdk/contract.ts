import type { Field } from 'apache-arrow';
import type { ColumnarValue } from './columnar-value.js';

/** What the optimizer may assume about repeated calls with the same arguments. */
export const Volatility = {
  /** Always the same result. */
  IMMUTABLE: 'immutable',
  /** The same result within one query. */
  STABLE: 'stable',
  /** Any result, or side effects. */
  VOLATILE: 'volatile',
} as const;
export type Volatility = (typeof Volatility)[keyof typeof Volatility];

/** One batch of calls. */
export interface EvaluateArgs {
  /** Read-only, and valid until `evaluate` settles. */
  readonly args: readonly ColumnarValue[];
  readonly rowCount: number;
  /** Aborted when the call is cancelled or times out. */
  readonly signal: AbortSignal;
}

/** A SQL function in the batch form. `scalarFunction` builds one from a function of a row. */
export interface ScalarFunction {
  readonly kind?: 'scalar';
  /** Letters, digits and underscores, not starting with a digit. */
  readonly name: string;
  readonly argFields: readonly Field[];
  readonly returnField: Field;
  readonly volatility: Volatility;
  /** Shown by `flight-udf describe` and in DataFusion's function documentation. */
  readonly description?: string;
  /** How long one batch may take, in place of the server's `--timeout` and within its `--max-timeout`. */
  readonly timeoutMs?: number;
  /** Runs once in each worker, before the first call. */
  setup?(): unknown;
  evaluate(call: EvaluateArgs): ColumnarValue | PromiseLike<ColumnarValue>;
}
