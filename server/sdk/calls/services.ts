// The rate limits and the cache, which outlive a batch. In a worker the gateway keeps them for the whole server.
// Anywhere else, as in a unit test, they are kept in this process.
import { CACHE_KEY_BYTES, RateLimiter, systemClock } from '../../protocol/index.js';
import type { Counts, Permit, RateLimit } from '../../protocol/index.js';
import type { Policy } from './policy.js';

/** What a function's calls need from beyond their batch. */
export interface Services {
  /** Asks for leave to make one call. `grant` may be called at once. Returns a function that withdraws. */
  askPermit(policy: Policy, limit: RateLimit, grant: (permit: Permit) => void): () => void;
  /** The keys lie end to end. */
  findResults(policy: Policy, keys: Buffer): Promise<(Uint8Array | undefined)[]>;
  /** Each value is in pieces, whose memory is valid only during the call. */
  keepResults(policy: Policy, keys: Buffer, values: readonly (readonly Uint8Array[])[], ttlMs: number): void;
  count(counts: Counts): void;
}

const limiters = new WeakMap<Policy, RateLimiter>();
const caches = new WeakMap<Policy, Map<string, { readonly value: Buffer; readonly expiresAt: number }>>();

const keyAt = (keys: Buffer, index: number): string =>
  keys.toString('latin1', index * CACHE_KEY_BYTES, (index + 1) * CACHE_KEY_BYTES);

const localServices: Services = {
  askPermit(policy, limit, grant) {
    const limiter = limiters.get(policy) ?? new RateLimiter(systemClock);
    limiters.set(policy, limiter);
    return limiter.ask(limit, grant);
  },
  findResults(policy, keys) {
    const found = Array.from({ length: keys.length / CACHE_KEY_BYTES }, (_, index) => {
      const entry = caches.get(policy)?.get(keyAt(keys, index));
      return entry && entry.expiresAt > Date.now() ? entry.value : undefined;
    });
    return Promise.resolve(found);
  },
  keepResults(policy, keys, values, ttlMs) {
    const cache = caches.get(policy) ?? caches.set(policy, new Map()).get(policy);
    const expiresAt = Date.now() + ttlMs;
    values.forEach((pieces, index) =>
      cache?.set(keyAt(keys, index), { value: Buffer.concat(pieces), expiresAt }),
    );
  },
  count: () => undefined,
};

/** The services of this process. */
export let services = localServices;

/** Replaces the local services. A worker does this before it loads its bundle. */
export function useServices(given: Services): void {
  services = given;
}

/** Forgets the results that the local services hold for a function. */
export function clearLocalCache(policy: Policy): void {
  caches.delete(policy);
}
