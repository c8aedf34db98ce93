// The row form: `scalarFunction` makes the batch form out of a function of one row.
import { Field, Vector, type Data, type DataType } from 'apache-arrow';
import { NO_ARENA, takesNull } from '../../columns/index.js';
import { Volatility } from '../../protocol/index.js';
import { callError } from '../errors.js';
import { toField, toFields, type ColumnarValue, type Declared } from '../types/index.js';
import { RowSlots, runAsyncRows } from './async-rows.js';
import {
  checkScalarFunction,
  type EvaluateArgs,
  type HostedEvaluateArgs,
  type ScalarFunction,
} from './contract.js';
import type { Arguments, RowDeclaration, RowFunctionOf } from './row-declaration.js';
import { RowEvaluation, type RowPlan } from './row-evaluation.js';
import { compileRowLoop, type RowLoop } from './row-loop.js';

const DEFAULT_CONCURRENCY = 64;

/** Runs the batches of one function. */
class RowRunner {
  readonly #declaration: RowDeclaration;
  readonly #plan: RowPlan;
  readonly #slots: RowSlots | undefined;
  #loop: RowLoop | undefined;
  #settingUp: Promise<void> | undefined;
  #isSetUp: boolean;
  #state: unknown;

  constructor(declaration: RowDeclaration, plan: RowPlan) {
    this.#declaration = declaration;
    this.#plan = plan;
    this.#slots = declaration.concurrency === undefined ? undefined : new RowSlots(declaration.concurrency);
    this.#isSetUp = declaration.setup === undefined;
  }

  /** Once, however many ask; again only after it has failed. */
  setup(): Promise<void> {
    this.#settingUp ??= this.#runSetup().catch((error: unknown) => {
      this.#settingUp = undefined;
      throw error;
    });
    return this.#settingUp;
  }

  async #runSetup(): Promise<void> {
    const { setup } = this.#declaration;
    this.#state = await setup?.();
    this.#isSetUp = true;
  }

  /** @param arena Where the result is written. */
  evaluate(call: EvaluateArgs, arena = NO_ARENA): ColumnarValue | Promise<ColumnarValue> {
    if (!this.#isSetUp) return this.setup().then(() => this.evaluate(call));
    const once =
      call.rowCount > 0 &&
      this.#declaration.volatility !== Volatility.VOLATILE &&
      call.args.every(({ kind }) => kind === 'scalar');
    const evaluation = new RowEvaluation(this.#plan, call, { state: this.#state, once, arena });
    const toResult = (data: Data): ColumnarValue => ({
      kind: once ? 'scalar' : 'array',
      vector: new Vector([data]),
    });

    // Any row may turn out to return a promise, so none starts while every slot is taken.
    const mayStart = this.#slots?.free !== 0;
    const pending = mayStart ? (this.#loop ??= compileRowLoop(this.#plan))(evaluation) : undefined;
    if (mayStart && !pending) return toResult(evaluation.finish());
    return runAsyncRows(evaluation, this.#slots ?? new RowSlots(DEFAULT_CONCURRENCY), pending).then(toResult);
  }
}

const ROW_OPTIONS: Record<keyof RowDeclaration | 'kind', true> = {
  name: true,
  args: true,
  returns: true,
  volatility: true,
  row: true,
  description: true,
  skipNulls: true,
  onError: true,
  concurrency: true,
  timeoutMs: true,
  setup: true,
  kind: true,
};

function optionFault(declaration: RowDeclaration, returnField: Field<DataType>): string | undefined {
  const { row, setup, skipNulls, onError, concurrency } = declaration;
  const unknown = Object.keys(declaration).find((option) => !Object.hasOwn(ROW_OPTIONS, option));
  if (unknown)
    return `${JSON.stringify(unknown)} is not among its options: ${Object.keys(ROW_OPTIONS).join(', ')}`;
  if (typeof row !== 'function') return 'row must be a function';
  if (setup !== undefined && typeof setup !== 'function') return 'setup must be a function';
  if (skipNulls !== undefined && typeof skipNulls !== 'boolean') return 'skipNulls must be true or false';
  if (onError !== undefined && onError !== 'fail' && onError !== 'null')
    return "onError must be 'fail' or 'null'";
  if (onError === 'null' && !takesNull(returnField)) return "onError: 'null' needs a nullable result";
  if (concurrency !== undefined && !(Number.isSafeInteger(concurrency) && concurrency >= 1)) {
    return 'concurrency must be a whole number, 1 or more';
  }
  return undefined;
}

/**
 * Builds a SQL function from a function of one row. Its parameter and result types follow from the
 * declaration.
 */
export function scalarFunction<
  Args extends Arguments,
  Returns extends Declared,
  SkipNulls extends boolean = false,
  State = undefined,
>(declaration: RowDeclaration<Args, Returns, SkipNulls, State>): RowFunctionOf<Args, Returns>;
export function scalarFunction(declaration: RowDeclaration): ScalarFunction {
  const { name, returns, volatility, description, timeoutMs, row, skipNulls, onError } = declaration;
  const argFields = toFields(declaration.args, `${name}: args`);
  const returnField = toField(returns, (Field.isField(returns) && returns.name) || name, `${name}: returns`);
  const fn: ScalarFunction = {
    kind: (declaration as Partial<ScalarFunction>).kind ?? 'scalar',
    name,
    argFields,
    returnField,
    volatility,
    description,
    timeoutMs,
    setup: declaration.setup && (() => runner.setup()),
    evaluate(call) {
      const { callee, arena } = call as Partial<HostedEvaluateArgs>;
      return runner.evaluate(call, callee === fn ? arena : undefined);
    },
  };
  checkScalarFunction(fn);
  const fault = optionFault(declaration, returnField);
  if (fault) throw callError('bad_module', `${name} is declared wrongly: ${fault}`);

  const plan = {
    name,
    argFields,
    returnField,
    row,
    skipNulls: skipNulls === true,
    nullOnError: onError === 'null',
  };
  const runner = new RowRunner(declaration, plan);
  return fn;
}
