// What the gateway and the cache's thread say to each other. The thread answers each request, in order.
import type { CacheScope } from '../protocol/index.js';

/** Where the store lies, and how large its files may be together. */
export interface StoreConfig {
  readonly folder: string;
  readonly maxBytes: number;
}

/** One result to store. */
export interface Entry {
  readonly scope: CacheScope;
  readonly key: Uint8Array;
  readonly value: Uint8Array;
  /** In milliseconds since 1970. */
  readonly expiresAt: number;
}

/** The ids that a `clear` has yet to look at: those above `after`, up to `last`. */
export interface IdRange {
  readonly after: number;
  readonly last: number;
}

/** One step of a `clear`, which has ended if there is no `rest`. */
export interface ClearStep {
  readonly removed: number;
  readonly rest?: IdRange;
}

export type Request =
  | { readonly type: 'get'; readonly scope: CacheScope; readonly keys: Uint8Array }
  | { readonly type: 'put'; readonly entries: readonly Entry[] }
  | { readonly type: 'clear'; readonly functionName: string; readonly range?: IdRange }
  | { readonly type: 'close' };

/** The answer to each type of request. A request that failed is answered with `undefined`. */
export interface Answers {
  get: (Uint8Array | undefined)[];
  put: undefined;
  clear: ClearStep;
  close: undefined;
}

/** What the log says of each fault. */
export const FAULTS = {
  removed: "the cache's files were removed or replaced, so it is opened anew",
  damaged: 'the cache is damaged or has another format, so it starts empty',
  checksum: 'a cached result is damaged, so it is computed again',
  unusable: 'the cache cannot use its files, so results are computed again. Check the disk and the folder',
  behind: 'results come faster than the cache can write them, so some are not kept',
  tooLarge: 'a result is too large for the cache, so it is not kept',
} as const;

export type Fault = keyof typeof FAULTS;
export type FaultListener = (fault: Fault, cause?: string) => void;

export type ThreadMessage =
  { readonly answer: Answers[keyof Answers] } | { readonly fault: Fault; readonly cause?: string };
