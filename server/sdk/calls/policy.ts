// The options for a function whose calls cost time or money, and the checks on them.
import { Volatility, describeThrown, type RateLimit, type UdfError } from '../../protocol/index.js';
import { callError } from '../errors.js';

/** An error as `retry.if` gets it. Its members are typed loosely, since every library adds its own. */
// eslint-disable-next-line @typescript-eslint/no-explicit-any
type Thrown = any;

/** The options for a function whose calls cost time or money. */
export interface CallPolicy {
  /** At most `calls` calls begin in any `perMs` milliseconds, over all of a server's workers. Retries count. */
  readonly rateLimit?: RateLimit;
  /** A call that throws is made again after a pause, which is at least the error's `retryAfterMs`. */
  readonly retry?: {
    /** In all, so 1 means no retry. */
    readonly attempts: number;
    /** Whether this error is worth another attempt. Without it, every error is. */
    readonly if?: (this: void, error: Thrown) => unknown;
  };
  /** Keeps each result for this long, beyond the query and the server. The function must be immutable. */
  readonly cache?: { readonly ttlMs: number };
}

/** One function's options. It is the same object for all its calls, so state can be kept by it. */
export interface Policy extends CallPolicy {
  readonly name: string;
  /** The most rows in one call of `rows` or `evaluate`. */
  readonly batchSize?: number;
}

/** The policy of a function that declares none of the options. */
export const NO_POLICY: Policy = { name: '' };

const MAX_CALLS = 1_000_000;
const MAX_WINDOW_MS = 2 ** 31 - 1;
const MAX_ATTEMPTS = 100;

const FIRST_PAUSE_MS = 200;
const LONGEST_PAUSE_MS = 30_000;
/** A service that asks for a longer pause has run out of quota, and the query should say so. */
const LONGEST_RETRY_AFTER_MS = 15 * 60_000;

/** Each option's members, the first of which it cannot do without, and an example. */
const SHAPES = {
  rateLimit: { members: ['calls', 'perMs'], example: '{ calls: 50, perMs: 1000 }' },
  retry: { members: ['attempts', 'if'], example: '{ attempts: 4 }' },
  cache: { members: ['ttlMs'], example: '{ ttlMs: 86_400_000 }' },
} as const satisfies Record<keyof CallPolicy, unknown>;

/** Whether it was written as `{ ... }`, and is no instance of a class. */
function isPlainObject(value: unknown): boolean {
  if (typeof value !== 'object' || value === null) return false;
  // Counted, since an object from another realm has another `Object.prototype`.
  const prototype: unknown = Object.getPrototypeOf(value);
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}

/** Whether the value is an object with the option's own members and no others. They may still be wrong. */
export function hasShapeOf(option: keyof CallPolicy, value: unknown): boolean {
  const members: readonly string[] = SHAPES[option].members;
  if (!isPlainObject(value)) return false;
  const given = Object.keys(value as object);
  return given.includes(members[0]) && given.every((member) => members.includes(member));
}

/** Whether the value looks like a mistaken try at the option. */
export function resembles(option: keyof CallPolicy, value: unknown): boolean {
  if (typeof value === 'number' || value === true) return true;
  return (
    isPlainObject(value) && SHAPES[option].members.some((member) => Object.hasOwn(value as object, member))
  );
}

/** Says what shape the option must have. */
export function shapeFault(option: keyof CallPolicy): string {
  const { members, example } = SHAPES[option];
  return `${option} must be like ${example}, and takes only ${members.join(' and ')}`;
}

const isCount = (value: unknown, most: number): boolean =>
  typeof value === 'number' && Number.isInteger(value) && value >= 1 && value <= most;
const isTime = (value: unknown, most: number): boolean =>
  typeof value === 'number' && value >= 1 && value <= most;

/** What is wrong with a policy, if anything. */
export function policyFault(policy: Policy, volatility: Volatility): string | undefined {
  for (const option of Object.keys(SHAPES) as (keyof CallPolicy)[]) {
    if (policy[option] !== undefined && !hasShapeOf(option, policy[option])) return shapeFault(option);
  }
  const { rateLimit, retry, cache, batchSize } = policy;
  if (rateLimit && !isCount(rateLimit.calls, MAX_CALLS)) {
    return `rateLimit.calls must be a whole number from 1 to ${MAX_CALLS}`;
  }
  if (rateLimit && !isTime(rateLimit.perMs, MAX_WINDOW_MS)) {
    return `rateLimit.perMs must be a number from 1 to ${MAX_WINDOW_MS}`;
  }
  if (retry && !isCount(retry.attempts, MAX_ATTEMPTS)) {
    return `retry.attempts must be a whole number from 1 to ${MAX_ATTEMPTS}`;
  }
  if (retry?.if !== undefined && typeof retry.if !== 'function') return 'retry.if must be a function';
  if (cache && !isTime(cache.ttlMs, Infinity)) return 'cache.ttlMs must be a number, 1 or more';
  if (cache && volatility !== Volatility.IMMUTABLE) {
    return `cache needs volatility: 'immutable', since a ${volatility} function may give another result next time`;
  }
  if (batchSize !== undefined && !isCount(batchSize, Number.MAX_SAFE_INTEGER)) {
    return 'batchSize must be a whole number, 1 or more';
  }
  return undefined;
}

/** A fault in `retry.if` fails the batch whatever `onError` says, and must not hide the error that it was asked about. */
function isWorthRetrying({ name, retry }: Policy, thrown: unknown): boolean {
  const refuse = (fault: string): UdfError => {
    const { errorClass, message } = describeThrown(thrown);
    const text = `${name} failed: retry.if ${fault}, when it was asked about ${errorClass}: ${message}`;
    return callError('function_error', text, { errorClass, cause: thrown });
  };
  let verdict: unknown;
  try {
    verdict = retry?.if ? retry.if(thrown) : true;
  } catch (fault) {
    const { errorClass, message } = describeThrown(fault);
    throw refuse(`threw ${errorClass}: ${message}`);
  }
  if (!(verdict instanceof Promise)) return Boolean(verdict);
  verdict.catch(() => undefined);
  throw refuse('returned a promise in place of true or false');
}

/** The pause that an error asks for, or NaN. */
function retryAfterMsOf(thrown: unknown): number {
  try {
    return Number((thrown as { retryAfterMs?: unknown }).retryAfterMs);
  } catch {
    return NaN; // anything may be thrown, even null
  }
}

/**
 * How long to pause after a call has thrown for the given time, or nothing if it is not to be made again, or `tooLong`.
 * The pause doubles each time, and is partly random so that calls which failed together do not return together.
 */
export function retryPauseMs(
  policy: Policy,
  thrown: unknown,
  attempts: number,
): number | 'tooLong' | undefined {
  if (attempts >= (policy.retry?.attempts ?? 1) || !isWorthRetrying(policy, thrown)) return undefined;
  const asked = retryAfterMsOf(thrown);
  if (asked > LONGEST_RETRY_AFTER_MS) return 'tooLong';
  const halfMs = Math.min(FIRST_PAUSE_MS * 2 ** (attempts - 1), LONGEST_PAUSE_MS) / 2;
  return (asked > 0 ? asked : halfMs) + Math.random() * halfMs;
}
