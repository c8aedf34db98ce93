// Calls a scalar function of either form under its contract and its policy. A worker and `flight-udf/testing` both
// call through `invoke`.
import {
  NO_POLICY,
  hasShapeOf,
  isThenable,
  policyFault,
  resembles,
  shapeFault,
  type CallPolicy,
  type Policy,
} from '../calls/index.js';
import { checkDeclaration, declaredWrongly } from '../declaration.js';
import { functionError } from '../errors.js';
import type { ColumnarValue } from '../types/index.js';
import { evaluateInCalls } from './batch-calls.js';
import { evaluateWithCache } from './cached-rows.js';
import { checkArguments, checkResult, type HostedEvaluateArgs, type ScalarFunction } from './contract.js';

/** The policy of each row function, which it follows itself. It goes with `evaluate` into a copy of the function. */
export const rowPolicies = new WeakMap<object, Policy>();
const batchPolicies = new WeakMap<ScalarFunction, Policy>();

/** An object may have a `cache` or a `retry` of its own, so a member counts only if it has the option's very shape. */
function readBatchPolicy(fn: ScalarFunction & CallPolicy): Policy {
  const option = <Name extends keyof CallPolicy>(name: Name): CallPolicy[Name] => {
    if (hasShapeOf(name, fn[name])) return fn[name];
    if (resembles(name, fn[name]))
      console.warn(`the ${name} of ${fn.name} is not applied: ${shapeFault(name)}`);
    return undefined;
  };
  const { batchSize } = fn;
  const isBatchSize = batchSize !== undefined && Number.isSafeInteger(batchSize) && batchSize > 0;
  if (!isBatchSize && batchSize !== undefined && batchSize !== Infinity) {
    console.warn(`the batchSize of ${fn.name} is not applied: it must be a whole number, 1 or more`);
  }
  const options = {
    rateLimit: option('rateLimit'),
    retry: option('retry'),
    cache: option('cache'),
    batchSize: isBatchSize ? batchSize : undefined,
  };
  return Object.values(options).some((value) => value !== undefined)
    ? { name: fn.name, ...options }
    : NO_POLICY;
}

/** `NO_POLICY` itself, if the function declares none of the options. */
export function policyOf(fn: ScalarFunction): Policy {
  // eslint-disable-next-line @typescript-eslint/unbound-method
  let policy = rowPolicies.get(fn.evaluate) ?? batchPolicies.get(fn);
  if (!policy) batchPolicies.set(fn, (policy = readBatchPolicy(fn)));
  return policy;
}

/** A copy of a row function follows the original's policy, and would ignore options that were added to it. */
function copyFault(fn: ScalarFunction): string | undefined {
  // eslint-disable-next-line @typescript-eslint/unbound-method
  if (!rowPolicies.has(fn.evaluate) || readBatchPolicy(fn) === NO_POLICY) return undefined;
  return 'rateLimit, retry, cache and batchSize must be given to scalarFunction, not added to what it returns';
}

/** Fails with a `bad_module` error unless `given` is a sound declaration of a scalar function. */
export function checkScalarFunction(given: unknown): asserts given is ScalarFunction {
  checkDeclaration(given, { kind: 'scalar', methods: ['evaluate'] });
  const fn = given as ScalarFunction;
  const fault = copyFault(fn) ?? policyFault(policyOf(fn), fn.volatility);
  if (fault !== undefined) throw declaredWrongly(fn.name, fault);
}

function evaluate(
  fn: ScalarFunction,
  call: HostedEvaluateArgs,
  policy: Policy,
): ColumnarValue | Promise<ColumnarValue> {
  if (policy !== NO_POLICY && batchPolicies.has(fn)) return evaluateInCalls(fn, call, policy);
  let result: unknown;
  try {
    result = fn.evaluate(call);
    if (isThenable(result)) {
      return Promise.resolve(result).then(
        (settled) => checkResult(fn, call, settled),
        (thrown: unknown) => Promise.reject(functionError(fn.name, thrown)),
      );
    }
  } catch (thrown) {
    throw functionError(fn.name, thrown);
  }
  return checkResult(fn, call, result);
}

/**
 * Fails with a `UdfError`. Each argument must be one chunk, at offset 0, of the declared type; so is the result.
 * Returns a promise only if the function did, or has a policy.
 */
export function invoke(fn: ScalarFunction, call: HostedEvaluateArgs): ColumnarValue | Promise<ColumnarValue> {
  checkArguments(fn, call);
  const policy = policyOf(fn);
  if (!policy.cache) return evaluate(fn, call, policy);
  return evaluateWithCache(fn, call, { policy, ttlMs: policy.cache.ttlMs }, (rest) =>
    evaluate(fn, rest, policy),
  );
}
