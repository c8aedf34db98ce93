// The calls of a row function that the generated loop cannot make: those that wait, and those of `rows`.
import type { Data } from 'apache-arrow';
import {
  Budget,
  Normalizer,
  columnWriter,
  dataReader,
  isSet,
  orNull,
  type Column,
  type Read,
} from '../../columns/index.js';
import type { Calls } from '../calls/index.js';
import type { Tries } from '../errors.js';
import { countRows, type HostedEvaluateArgs } from './contract.js';
import { BODY, type RowEvaluation } from './row-evaluation.js';

/** Stands for the result of a row that was skipped, or that threw and is to be NULL. */
const NO_RESULT = Symbol('no result');

const isList = (value: unknown): value is ArrayLike<unknown> =>
  Array.isArray(value) || (ArrayBuffer.isView(value) && 'length' in value);

/** Results are written as they come, while they are still as the function left them, and put in order at the end. */
export class RowCalls implements Calls {
  readonly rowCount: number;
  readonly #reads: readonly Read[];
  /** Where each row's result was written. */
  readonly #places: Int32Array;

  constructor(
    private readonly evaluation: RowEvaluation,
    private readonly keep: HostedEvaluateArgs['keep'],
  ) {
    this.rowCount = evaluation.rowCount;
    this.#reads = evaluation.sources.map(orNull);
    this.#places = new Int32Array(this.rowCount).map((_, row) => row);
  }

  skip(row: number): boolean {
    if (this.#needsCall(row)) return false;
    this.#write(row, NO_RESULT);
    return true;
  }

  rowsFrom(first: number): number[] {
    const { rowsPerCall = 1 } = this.evaluation.plan;
    const rows = [first];
    for (let row = first + 1; row < this.rowCount && rows.length < rowsPerCall; row++) {
      if (this.#needsCall(row)) rows.push(row);
    }
    for (let row = first + 1; row < rows[rows.length - 1]; row++) this.skip(row);
    return rows;
  }

  prepare(rows: readonly number[]): () => unknown {
    const { context, plan } = this.evaluation;
    const args = plan.rowsPerCall ? [rows.map((row) => this.#argumentsOf(row))] : this.#argumentsOf(rows[0]);
    return () => context[BODY](...args);
  }

  accept(rows: readonly number[], given: unknown): void {
    const values = this.evaluation.plan.rowsPerCall ? this.#oneForEach(rows, given) : [given];
    if (this.keep && !this.evaluation.mayHaveGivenUp) this.#keepFitting(rows, values);
    for (let index = 0; index < rows.length; index++) this.#write(rows[index], values[index]);
  }

  refuse(rows: readonly number[], thrown: unknown, tries: Tries): void {
    this.evaluation.handleThrow(thrown, rows, tries);
    for (const row of rows) this.#write(row, NO_RESULT);
  }

  /** The results of the first `rowCount` rows, which are all that have any. */
  inRowOrder(rowCount: number): Data {
    const { evaluation } = this;
    const written = evaluation.finish();
    const places = this.#places.subarray(0, rowCount);
    if (places.every((place, row) => place === row)) return written;
    const read = orNull(dataReader(written));
    evaluation.results = columnWriter(evaluation.plan.returnField, rowCount);
    for (const place of places) evaluation.results.push(read(place));
    return evaluation.finish();
  }

  /** A result that does not fit fails the batch when it is written. The others of its call are paid for, and kept. */
  #keepFitting(rows: readonly number[], values: ArrayLike<unknown>): void {
    const { returnField } = this.evaluation.plan;
    const kept = columnWriter(returnField, rows.length);
    let column: Column;
    try {
      for (let index = 0; index < rows.length; index++) kept.push(values[index]);
      column = new Normalizer('function', new Budget()).column(kept.finish(), returnField.type);
    } catch {
      if (rows.length > 1) rows.forEach((row, index) => this.#keepFitting([row], [values[index]]));
      return;
    }
    this.keep?.(rows, column);
  }

  #needsCall(row: number): boolean {
    const { plan, complete } = this.evaluation;
    return !plan.skipNulls || !complete || isSet(complete, row);
  }

  #argumentsOf(row: number): unknown[] {
    const { sources } = this.evaluation;
    const args: unknown[] = [];
    try {
      for (const read of this.#reads) args.push(read(row & sources[args.length].mask));
    } catch (error) {
      throw this.evaluation.inputError(error, row, args.length);
    }
    return args;
  }

  #oneForEach(rows: readonly number[], given: unknown): ArrayLike<unknown> {
    if (isList(given) && given.length === rows.length) return given;
    const got = isList(given) ? `${given.length} ${given.length === 1 ? 'result' : 'results'}` : 'no array';
    const fault = `rows gave ${got} for ${countRows(rows.length)}, but must give one result for each`;
    throw this.evaluation.countError(fault, rows[0]);
  }

  #write(row: number, value: unknown): void {
    const { evaluation } = this;
    this.#places[row] = evaluation.results.length;
    try {
      if (value === NO_RESULT) evaluation.results.pushNull();
      else evaluation.results.push(value);
    } catch (error) {
      // The writer is spoilt, and earlier rows have yet to be checked.
      evaluation.results = columnWriter(evaluation.plan.returnField, 0);
      throw evaluation.resultError(error, row);
    }
  }
}
