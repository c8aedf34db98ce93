// The row form: `scalarFunction` makes the batch form out of a function of one row, or of several.
import { Field, Vector, type Data, type DataType } from 'apache-arrow';
import { NO_ARENA, takesNull } from '../../columns/index.js';
import { Volatility } from '../../protocol/index.js';
import { CallSlots, NO_POLICY, runCalls, type Policy } from '../calls/index.js';
import { declaredWrongly } from '../declaration.js';
import { toField, toFields, type ColumnarValue, type Declared } from '../types/index.js';
import type { EvaluateArgs, HostedEvaluateArgs, ScalarFunction } from './contract.js';
import { checkScalarFunction, rowPolicies } from './invoke.js';
import { RowCalls } from './row-calls.js';
import type {
  Arguments,
  RowDeclaration,
  RowFunctionOf,
  RowOptions,
  RowsDeclaration,
} from './row-declaration.js';
import { RowEvaluation, type RowPlan } from './row-evaluation.js';
import { compileRowLoop, type RowLoop } from './row-loop.js';

/** A declaration that nobody has checked. */
type AnyDeclaration = RowOptions & Partial<RowDeclaration & RowsDeclaration & Pick<ScalarFunction, 'kind'>>;

/** What a function may use of a call that the host made for it. */
type Hosting = Pick<HostedEvaluateArgs, 'arena' | 'turn' | 'stopAt' | 'keep'>;

/** Runs the batches of one function. */
class RowRunner {
  readonly #slots: CallSlots | undefined;
  #loop: RowLoop | undefined;
  #settingUp: Promise<void> | undefined;
  #isSetUp: boolean;
  #state: unknown;

  constructor(
    private readonly options: RowOptions,
    private readonly plan: RowPlan,
    private readonly policy: Policy,
  ) {
    this.#slots = options.concurrency === undefined ? undefined : new CallSlots(options.concurrency);
    this.#isSetUp = options.setup === undefined;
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
    const { setup } = this.options;
    this.#state = await setup?.();
    this.#isSetUp = true;
  }

  evaluate(call: EvaluateArgs, hosting: Hosting): ColumnarValue | Promise<ColumnarValue> {
    if (!this.#isSetUp) return this.setup().then(() => this.evaluate(call, {}));
    const { plan, policy } = this;
    const once =
      call.rowCount > 0 &&
      this.options.volatility !== Volatility.VOLATILE &&
      call.args.every(({ kind }) => kind === 'scalar');
    const { arena = NO_ARENA, turn, keep } = hosting;
    const stopAt = once ? undefined : hosting.stopAt;
    const evaluation = new RowEvaluation(plan, call, { state: this.#state, once, arena, cells: turn?.cells });
    const toResult = (data: Data): ColumnarValue => ({
      kind: once ? 'scalar' : 'array',
      vector: new Vector([data]),
    });

    // Any row may turn out to return a promise, so none starts while every slot is taken.
    const shared = this.#slots ?? turn?.slots;
    const mayLoop = policy === NO_POLICY && shared?.free !== 0;
    const pending = mayLoop ? (this.#loop ??= compileRowLoop(plan))(evaluation) : undefined;
    const rowsRun = evaluation.results.length;
    if (mayLoop && !pending) {
      if (rowsRun < evaluation.rowCount) stopAt?.(rowsRun);
      return toResult(evaluation.finish());
    }
    const calls = new RowCalls(evaluation, keep);
    const schedule = {
      policy,
      slots: shared ?? new CallSlots(),
      signal: call.signal,
      callerRows: evaluation.callerRows,
      turn,
      stopAt,
      begun: pending && { row: rowsRun, pending },
    };
    return runCalls(calls, schedule).then((rowCount) => toResult(calls.inRowOrder(rowCount)));
  }
}

const ROW_OPTIONS: Record<keyof AnyDeclaration, true> = {
  name: true,
  args: true,
  returns: true,
  volatility: true,
  row: true,
  rows: true,
  batchSize: true,
  description: true,
  skipNulls: true,
  onError: true,
  concurrency: true,
  timeoutMs: true,
  rateLimit: true,
  retry: true,
  cache: true,
  setup: true,
  kind: true,
};

function optionFault(declaration: AnyDeclaration, returnField: Field<DataType>): string | undefined {
  const { row, rows, batchSize, setup, skipNulls, onError, concurrency } = declaration;
  const unknown = Object.keys(declaration).find((option) => !Object.hasOwn(ROW_OPTIONS, option));
  if (unknown)
    return `${JSON.stringify(unknown)} is not among its options: ${Object.keys(ROW_OPTIONS).join(', ')}`;
  if (row !== undefined && rows !== undefined) return 'it has both row and rows: keep one of them';
  if (typeof (rows ?? row) !== 'function') return `${rows === undefined ? 'row' : 'rows'} must be a function`;
  if (batchSize !== undefined && !rows)
    return 'batchSize needs rows in place of row, which gets one row at a time';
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

function policyIn({ name, rateLimit, retry, cache, rows, batchSize }: AnyDeclaration): Policy {
  const isPlain = [rateLimit, retry, cache, rows].every((option) => option === undefined);
  return isPlain ? NO_POLICY : { name, rateLimit, retry, cache, batchSize };
}

/**
 * Builds a SQL function from a function of one row, or of several. Its parameter and result types follow from the
 * declaration.
 */
export function scalarFunction<
  Args extends Arguments,
  Returns extends Declared,
  SkipNulls extends boolean = false,
  State = undefined,
>(
  declaration:
    | (RowsDeclaration<Args, Returns, SkipNulls, State> & { readonly row?: undefined })
    | (RowDeclaration<Args, Returns, SkipNulls, State> & { readonly rows?: undefined }),
): RowFunctionOf<Args, Returns>;
export function scalarFunction(declaration: AnyDeclaration): ScalarFunction {
  const { name, returns, volatility, description, timeoutMs, row, rows, skipNulls, onError } = declaration;
  const argFields = toFields(declaration.args, `${name}: args`);
  const returnField = toField(returns, (Field.isField(returns) && returns.name) || name, `${name}: returns`);
  const evaluate = (
    call: EvaluateArgs & Partial<HostedEvaluateArgs>,
  ): ColumnarValue | Promise<ColumnarValue> =>
    runner.evaluate(call, call.callee?.evaluate === evaluate ? call : {});
  const fn: ScalarFunction = {
    kind: declaration.kind ?? 'scalar',
    name,
    argFields,
    returnField,
    volatility,
    description,
    timeoutMs,
    setup: declaration.setup && (() => runner.setup()),
    evaluate,
  };
  const policy = policyIn(declaration);
  rowPolicies.set(evaluate, policy);
  checkScalarFunction(fn);
  const fault = optionFault(declaration, returnField);
  if (fault) throw declaredWrongly(name, fault);

  const plan = {
    name,
    argFields,
    returnField,
    body: (rows ?? row) as RowPlan['body'],
    rowsPerCall: rows && (declaration.batchSize ?? Infinity),
    skipNulls: skipNulls === true,
    nullOnError: onError === 'null',
  };
  const runner = new RowRunner(declaration, plan, policy);
  return fn;
}
