// The store's files. Only the server that holds the data folder's lock touches them.
import { accessSync, chmodSync, constants, existsSync, mkdirSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';

/** The files hold something that this version cannot use, and that waiting will not mend. */
export class DamageError extends Error {}

export class StoreFiles {
  readonly database: string;
  /** The database and its write-ahead log. */
  readonly #lasting: readonly string[];
  /** The library's lock is a folder, which outlives a killed process. The journal is used only for creation. */
  readonly #leftOver: readonly string[];

  constructor(private readonly folder: string) {
    this.database = join(folder, 'results.sqlite');
    this.#lasting = [this.database, `${this.database}-wal`];
    this.#leftOver = [`${this.database}.lock`, `${this.database}-journal`];
  }

  /** Makes the folder, and clears away what would keep the database from opening. */
  prepare(): void {
    if (!existsSync(this.folder)) mkdirSync(this.folder, { mode: 0o700 });
    const { mode } = statSync(this.folder);
    if (mode & 0o077) chmodSync(this.folder, mode & 0o700);
    removeAll(this.#leftOver);
    for (const path of this.#lasting) {
      if (existsSync(path) && !isWritableFile(path)) throw new DamageError(`${path} is not a writable file`);
    }
  }

  /** Results may be sensitive, and the library lets others read the files that it creates. */
  makePrivate(): void {
    for (const path of this.#lasting) {
      if (existsSync(path) && statSync(path).mode & 0o077) chmodSync(path, 0o600);
    }
  }

  /** Changes when a file is deleted or replaced, which an open database would not notice. */
  identity(): string {
    return this.#lasting.map((path) => statSync(path, { throwIfNoEntry: false })?.ino).join();
  }

  remove(): void {
    removeAll(this.#lasting);
  }
}

function removeAll(paths: readonly string[]): void {
  for (const path of paths) rmSync(path, { recursive: true, force: true });
}

function isWritableFile(path: string): boolean {
  try {
    accessSync(path, constants.R_OK | constants.W_OK);
    return statSync(path).isFile();
  } catch {
    return false;
  }
}
