import { Field, type DataType } from 'apache-arrow';
import { takesNull } from '../../columns/values/write.js';
import { CallError } from '../call-error.js';
import type { ScalarFunction } from '../contract.js';
import { checkDeclaration } from '../declaration.js';
import type { HostedEvaluateArgs } from '../host-types.js';
import { toField, toFields } from '../to-field.js';
import type { Declared } from '../value-types.js';
import type { Arguments, RowDeclaration, RowFunctionOf } from './declaration.js';
import { RowRunner } from './row-runner.js';

const OPTIONS: Record<keyof RowDeclaration | 'kind', true> = {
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
  const unknown = Object.keys(declaration).find((option) => !Object.hasOwn(OPTIONS, option));
  if (unknown)
    return `${JSON.stringify(unknown)} is not among its options: ${Object.keys(OPTIONS).join(', ')}`;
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

/** Builds a SQL function from a function of one row. Its parameter and result types follow from the declaration. */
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
    evaluate: (call) => runner.evaluate(call, (call as Partial<HostedEvaluateArgs>).callee === fn),
  };
  checkDeclaration(fn);
  const fault = optionFault(declaration, returnField);
  if (fault) throw new CallError('bad_module', `${name} is declared wrongly: ${fault}`);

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
