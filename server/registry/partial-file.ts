// A large file on its way into the store.
import { createHash, randomBytes } from 'node:crypto';
import { appendFile, rm } from 'node:fs/promises';
import { join } from 'node:path';
import pLimit from 'p-limit';
import { UdfError, fileChanged, type ManifestFile } from '../protocol/index.js';
import type { FileStore } from './file-store.js';

/** Matches the name of such a file. */
export const PARTIAL_NAME = /^[0-9a-f]{16}\.part$/;

/**
 * It outlives a connection, so that the next can go on from `received`. Two may feed it at once, since a client
 * can learn of a cut connection long before the server does.
 */
export class PartialFile {
  received = 0;
  state: 'open' | 'stored' | 'discarded' = 'open';
  readonly #path: string;
  readonly #hash = createHash('sha256');
  readonly #inTurn = pLimit(1);

  constructor(
    private readonly file: ManifestFile,
    folder: string,
    private readonly files: FileStore,
  ) {
    this.#path = join(folder, `${randomBytes(8).toString('hex')}.part`);
  }

  /** Takes the bytes that start at `offset`. With the last, the file is checked and stored. */
  append(offset: number, bytes: Buffer): Promise<void> {
    return this.#inTurn(async () => {
      if (this.state === 'discarded')
        throw new UdfError('conflict', 'another upload of the same file has just failed: try again');
      const fresh = bytes.subarray(this.received - offset);
      if (fresh.length === 0) return;
      try {
        await appendFile(this.#path, fresh, { mode: 0o600 });
        this.#hash.update(fresh);
        if (this.received + fresh.length === this.file.size) await this.#store();
        this.received += fresh.length;
      } catch (error) {
        await this.#discard();
        throw error;
      }
    });
  }

  /** Deletes what has come, unless it has been stored. */
  discard(): Promise<void> {
    return this.#inTurn(() => (this.state === 'open' ? this.#discard() : undefined));
  }

  async #store(): Promise<void> {
    const { sha256, path } = this.file;
    if (this.#hash.digest('hex') !== sha256) throw fileChanged(path);
    if (this.files.has(this.file)) await rm(this.#path);
    else this.files.adopt(sha256, this.#path);
    this.state = 'stored';
  }

  #discard(): Promise<void> {
    this.state = 'discarded';
    return rm(this.#path, { force: true });
  }
}
