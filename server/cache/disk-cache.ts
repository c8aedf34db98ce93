// The cache as the gateway sees it. It gathers results into groups, and leaves the disk to a thread.
import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import type { Logger } from 'pino';
import { CACHE_KEY_BYTES, UdfError, formatBytes } from '../protocol/index.js';
import type { CacheScope, ResultCache } from '../protocol/index.js';
import { StoreFiles } from './files.js';
import { maxValueBytes } from './limits.js';
import { FAULTS, type Entry, type Fault, type IdRange } from './messages.js';
import { StoreThread } from './store-thread.js';

/** A group is sent to be written when it is this old or this large. A killed server loses the unsent one. */
const GROUP_MS = 5;
const GROUP_ENTRIES = 512;
/** Results that would take the unwritten ones beyond this are dropped. */
const MAX_UNWRITTEN_BYTES = 128 << 20;
/** About what an unwritten entry takes in memory beside its value. */
const ENTRY_BYTES = 400;
const REPEAT_WARNING_MS = 3_600_000;

const memoryOf = (value: Uint8Array): number => value.length + ENTRY_BYTES;

/** The results in the folder `cache` of a data folder, whose lock the caller holds. It starts on first use. */
export class DiskCache implements ResultCache {
  readonly #folder: string;
  readonly #thread: StoreThread;
  readonly #warnedAt = new Map<Fault, number>();
  #group: Entry[] = [];
  #groupTimer: NodeJS.Timeout | undefined;
  #unwrittenBytes = 0;
  #isClosed = false;

  /** With a `maxBytes` of 0, nothing is stored or found. */
  constructor(
    dataDir: string,
    private readonly maxBytes: number,
    private readonly log: Pick<Logger, 'warn'>,
  ) {
    this.#folder = resolve(dataDir, 'cache');
    // A cache that is off can still be cleared, and that must not evict the results of other functions.
    const config = { folder: this.#folder, maxBytes: maxBytes || Infinity };
    this.#thread = new StoreThread(config, (fault, cause) => this.#warn(fault, { cause }));
  }

  async get(scope: CacheScope, keys: Uint8Array): Promise<(Uint8Array | undefined)[]> {
    const missing = new Array<undefined>(keys.length / CACHE_KEY_BYTES).fill(undefined);
    if (!this.#isOn) return missing;
    this.#sendGroup();
    // A view would be sent with all the memory behind it.
    return (await this.#thread.ask({ type: 'get', scope, keys: new Uint8Array(keys) })) ?? missing;
  }

  put(scope: CacheScope, keys: Uint8Array, values: readonly Uint8Array[], ttlMs: number): void {
    if (!this.#isOn) return;
    const expiresAt = Math.min(Math.floor(Date.now() + ttlMs), Number.MAX_SAFE_INTEGER);
    values.forEach((value, index) => {
      if (!this.#hasRoomFor(value, scope)) return;
      const key = keys.subarray(index * CACHE_KEY_BYTES, (index + 1) * CACHE_KEY_BYTES);
      this.#group.push({ scope, key: new Uint8Array(key), value: new Uint8Array(value), expiresAt });
      this.#unwrittenBytes += memoryOf(value);
      if (this.#group.length === GROUP_ENTRIES) this.#sendGroup();
      else this.#groupTimer ??= setTimeout(() => this.#sendGroup(), GROUP_MS);
    });
  }

  /** Removes the results of all versions and settings of a function, and gives their number. */
  async clear(functionName: string): Promise<number> {
    this.#sendGroup();
    if (!this.#thread.isStarted && !existsSync(new StoreFiles(this.#folder).database)) return 0;
    let removed = 0;
    let range: IdRange | undefined;
    do {
      const step = this.#isClosed
        ? undefined
        : await this.#thread.ask({ type: 'clear', functionName, range });
      if (!step) {
        throw new UdfError(
          'storage',
          `the cache in ${this.#folder} could not be cleared, and the server's log says why. ` +
            'Run the command again, or delete that folder',
        );
      }
      removed += step.removed;
      range = step.rest;
    } while (range);
    return removed;
  }

  /** Writes the results that are still in memory, and closes the files. */
  async close(): Promise<void> {
    this.#sendGroup();
    this.#isClosed = true;
    await this.#thread.stop();
  }

  get #isOn(): boolean {
    return this.maxBytes > 0 && !this.#isClosed;
  }

  #hasRoomFor(value: Uint8Array, { functionName }: CacheScope): boolean {
    const limit = maxValueBytes(this.maxBytes);
    if (value.length > limit) {
      this.#warn('tooLarge', { function: functionName, bytes: value.length, limit: formatBytes(limit) });
      return false;
    }
    if (this.#unwrittenBytes + memoryOf(value) > MAX_UNWRITTEN_BYTES) {
      this.#warn('behind', { function: functionName });
      return false;
    }
    return true;
  }

  #sendGroup(): void {
    if (this.#group.length === 0) return;
    const entries = this.#group;
    this.#group = [];
    clearTimeout(this.#groupTimer);
    this.#groupTimer = undefined;
    const bytes = entries.reduce((sum, { value }) => sum + memoryOf(value), 0);
    void this.#thread.ask({ type: 'put', entries }).then(() => (this.#unwrittenBytes -= bytes));
  }

  #warn(fault: Fault, details: object): void {
    const now = performance.now();
    if (now - (this.#warnedAt.get(fault) ?? -Infinity) < REPEAT_WARNING_MS) return;
    this.#warnedAt.set(fault, now);
    this.log.warn({ folder: this.#folder, ...details }, FAULTS[fault]);
  }
}
