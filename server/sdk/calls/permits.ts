// When a rate limit's permit counts as spent.
//
// A service counts a request when it arrives, which is some time after the call began. So a call keeps its permit
// until it ends, or until its request has surely arrived, and only then does the permit's window begin.
import type { Permit, RateLimit } from '../../protocol/index.js';
import type { Policy } from './policy.js';

/** The time allowed for a request to arrive, as a share of the window. It is also the most that goes unused. */
const ARRIVAL_SHARE = 0.05;
const LONGEST_ARRIVAL_MS = 1000;
/** Permits are asked for this far ahead, so that the way to the gateway and back does not lower a high limit. */
const AHEAD_MS = 10;

/** A function's first calls load code and open connections, so for this long a permit is kept until its call ends. */
const COLD_MS = 500;

const firstEndedAt = new WeakMap<Policy, number>();

/** For a call whose code has just returned. Gives a function to call when it has ended. */
export function spendPermit(permit: Permit, policy: Policy, { perMs }: RateLimit): () => void {
  let isSpent = false;
  const spend = (): void => {
    if (!isSpent) permit.spend();
    isSpent = true;
  };
  const isWarm = performance.now() - (firstEndedAt.get(policy) ?? Infinity) > COLD_MS;
  const arrivalMs = Math.min(perMs * (isWarm ? ARRIVAL_SHARE : 1), LONGEST_ARRIVAL_MS);
  const idleBefore = performance.nodeTiming.idleTime;
  let timer = setTimeout(() => {
    // On a thread that has been busy all along, the request may not even have left.
    if (performance.nodeTiming.idleTime > idleBefore) spend();
    else timer = setTimeout(spend, arrivalMs);
  }, arrivalMs);
  return () => {
    if (!firstEndedAt.has(policy)) firstEndedAt.set(policy, performance.now());
    clearTimeout(timer);
    spend();
  };
}

/** How many permits one batch may be waiting for. With few, batches take turns at the limit. */
export const permitsAhead = ({ calls, perMs }: RateLimit): number => Math.ceil((calls / perMs) * AHEAD_MS);
