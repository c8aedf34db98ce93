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

/** The functions of which a call has ended. Until then, a call may be loading code and opening connections. */
const warm = new WeakSet<Policy>();

/** For a call whose code has just returned. Gives a function to call when it has ended. */
export function spendPermit(permit: Permit, policy: Policy, { perMs }: RateLimit): () => void {
  let isSpent = false;
  const spend = (): void => {
    if (!isSpent) permit.spend();
    isSpent = true;
  };
  const timer = setTimeout(
    spend,
    Math.min(perMs * (warm.has(policy) ? ARRIVAL_SHARE : 1), LONGEST_ARRIVAL_MS),
  );
  return () => {
    warm.add(policy);
    clearTimeout(timer);
    spend();
  };
}

/** How many permits one batch may be waiting for. With few, batches take turns at the limit. */
export const permitsAhead = ({ calls, perMs }: RateLimit): number => Math.ceil((calls / perMs) * AHEAD_MS);
