// What the cache of results is asked to do. It sees only bytes: a worker makes the keys and encodes the values.

/** A key is a SHA-256 hash of a row's arguments. */
export const CACHE_KEY_BYTES = 32;

/** Whose results they are. A result is found only in the scope in which it was stored. */
export interface CacheScope {
  readonly functionName: string;
  readonly version: string;
  readonly settingsId: string;
}

/** Results that outlive their query. A fault of the store never fails a call: it only makes results missing. */
export interface ResultCache {
  /** `keys` lie end to end. Gives each key's value, unless it is missing or has expired. Sees all earlier `put`s. */
  get(scope: CacheScope, keys: Uint8Array): Promise<(Uint8Array | undefined)[]>;
  /** Stores one value for each key, without waiting. The arguments' memory is valid only during the call. */
  put(scope: CacheScope, keys: Uint8Array, values: readonly Uint8Array[], ttlMs: number): void;
}
