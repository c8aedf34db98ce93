// Keeps a store open through whatever happens to its files.
import { describeThrown } from '../protocol/index.js';
import { DamageError, StoreFiles } from './files.js';
import type { FaultListener, StoreConfig } from './messages.js';
import { Store } from './store.js';

/** How long reads, or writes, are left out after the disk has refused one. */
const PAUSE_MS = 2000;
// The library gives no error codes, and reports a full disk as an I/O error.
const DISK_TROUBLE = /disk I\/O error|disk is full|unable to open|Could not open|out of memory/;

/** A `clear` is always tried, because someone waits to hear whether it worked. */
type Use = 'read' | 'write' | 'clear';

/** Results were paid for, so trouble with the disk, which may pass, never counts as damage. */
function isDamage(error: unknown): boolean {
  if (error instanceof DamageError) return true;
  const { errorClass, message } = describeThrown(error);
  return errorClass === 'SQLite3Error' && !DISK_TROUBLE.test(message);
}

export class RecoveringStore {
  readonly #files: StoreFiles;
  readonly #pausedUntil = new Map<Use, number>();
  #store: Store | undefined;
  #identity = '';

  constructor(
    private readonly config: StoreConfig,
    private readonly onFault: FaultListener,
  ) {
    this.#files = new StoreFiles(config.folder);
  }

  get isOpen(): boolean {
    return this.#store !== undefined;
  }

  /** Runs `work`, on an empty store if this one is damaged. Gives `undefined` if it cannot be done. */
  attempt<Result>(use: Use, work: (store: Store) => Result): Result | undefined {
    if (use !== 'clear' && performance.now() < (this.#pausedUntil.get(use) ?? 0)) return undefined;
    try {
      return this.#runOrStartAfresh(work);
    } catch (error) {
      if (describeThrown(error).errorClass === 'RuntimeError') {
        // SQLite's WebAssembly crashed, so neither the file nor this thread's memory can be trusted.
        this.#files.remove();
        throw error;
      }
      this.close();
      this.#pausedUntil.set(use, performance.now() + PAUSE_MS);
      this.onFault('unusable', describeThrown(error).message);
      return undefined;
    }
  }

  close(): void {
    const store = this.#store;
    this.#store = undefined;
    store?.close();
  }

  #runOrStartAfresh<Result>(work: (store: Store) => Result): Result {
    try {
      return work(this.#open());
    } catch (error) {
      if (!isDamage(error)) throw error;
      this.close();
      this.#files.remove();
      this.onFault('damaged', describeThrown(error).message);
      return work(this.#open());
    }
  }

  #open(): Store {
    if (this.#store && this.#files.identity() !== this.#identity) {
      this.close();
      this.onFault('removed');
    }
    if (!this.#store) {
      this.#files.prepare();
      this.#store = new Store(this.#files.database, this.config.maxBytes);
      this.#files.makePrivate();
      this.#identity = this.#files.identity();
    }
    return this.#store;
  }
}
