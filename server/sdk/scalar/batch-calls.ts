// The calls of a function in the batch form that has a policy: `evaluate`, on up to `batchSize` rows at a time.
import type { DataType } from 'apache-arrow';
import { Budget, concatRows, repeatRow, sliceRows, toVector, type Column } from '../../columns/index.js';
import { CallSlots, runCalls, type Calls, type Policy } from '../calls/index.js';
import { columnFault, functionError, type Tries } from '../errors.js';
import type { ColumnarValue } from '../types/index.js';
import { checkResult, type HostedEvaluateArgs, type ScalarFunction } from './contract.js';
import { takeArguments } from './shared-rows.js';

class BatchCalls implements Calls {
  readonly rowCount: number;
  /** In the order of their rows. */
  readonly results: Column[] = [];
  readonly #rowsPerCall: number;

  constructor(
    private readonly fn: ScalarFunction,
    private readonly call: HostedEvaluateArgs,
    { batchSize = call.rowCount }: Policy,
  ) {
    this.rowCount = call.rowCount;
    this.#rowsPerCall = batchSize;
  }

  skip(): boolean {
    return false;
  }

  rowsFrom(first: number): number[] {
    return Array.from({ length: Math.min(this.#rowsPerCall, this.rowCount - first) }, (_, at) => first + at);
  }

  prepare(rows: readonly number[]): () => unknown {
    const { fn, call } = this;
    const args = rows.length === this.rowCount ? call.args : takeArguments(call.args, rows, new Budget());
    return () => fn.evaluate({ args, rowCount: rows.length, signal: call.signal });
  }

  accept(rows: readonly number[], value: unknown): void {
    const { fn, call } = this;
    const callerRows = Int32Array.from(rows, (row) => call.callerRows?.[row] ?? row);
    const { kind, vector } = checkResult(fn, { rowCount: rows.length, callerRows }, value);
    const given = vector.data[0] as Column;
    // Copied, since a function may write its next result to the same memory.
    const column =
      kind === 'scalar'
        ? repeatRow(given, rows.length, new Budget())
        : sliceRows(given, 0, rows.length, new Budget());
    this.results[rows[0] / this.#rowsPerCall] = column;
    // After an abort, it may be the function's way of giving up.
    if (!call.signal.aborted) call.keep?.(rows, column);
  }

  refuse([first, ...others]: readonly number[], thrown: unknown, tries: Tries): void {
    const row = this.call.callerRows?.[first] ?? first;
    throw functionError(this.fn.name, thrown, row, { rows: others.length + 1, ...tries });
  }
}

/** Evaluates a batch in as many calls as the policy needs, and checks the result of each. */
export async function evaluateInCalls(
  fn: ScalarFunction,
  call: HostedEvaluateArgs,
  policy: Policy,
): Promise<ColumnarValue> {
  const { signal, callerRows, turn, stopAt } = call;
  const calls = new BatchCalls(fn, call, policy);
  await runCalls(calls, { policy, slots: turn?.slots ?? new CallSlots(), signal, callerRows, turn, stopAt });
  try {
    const column = concatRows(fn.returnField.type as DataType, calls.results, new Budget());
    return { kind: 'array', vector: toVector(column) };
  } catch (error) {
    throw columnFault(error, 'bad_result', `${fn.name} returned`, callerRows);
  }
}
