// Receiving the files of bundles of format 2, and remembering what has come of an upload that was cut off.
import { mkdir, rm, statfs } from 'node:fs/promises';
import { ByteReader, SMALL_FILE_BYTES, fileChanged, formatBytes, sha256Of } from '../protocol/index.js';
import type { Manifest, ManifestFile, ReadWanted } from '../protocol/index.js';
import { clearFolder } from './durable-file.js';
import type { FileStore } from './file-store.js';
import { PARTIAL_NAME, PartialFile } from './partial-file.js';
import { forEachInSlices } from './time-slices.js';

/** How long the server keeps an upload, whole or not, that no change refers to. */
export const UPLOAD_LIFETIME_MS = 60 * 60 * 1000;

/** One token's upload of one version, over however many connections. It holds the version's files. */
export interface Upload {
  readonly by: string;
  readonly version: string;
  readonly manifest: Manifest;
  /** The hashes of the files that have come whole. */
  readonly received: Set<string>;
  /** By `partialKey`. */
  readonly partials: Map<string, PartialFile>;
  connections: number;
  expiresAt: number;
}

interface Wanted {
  readonly file: ManifestFile;
  readonly index: number;
  readonly offset: number;
  readonly partial?: PartialFile;
}

const partialKey = ({ sha256, size }: ManifestFile): string => `${sha256} ${size}`;

/** The uploads that are under way or may be resumed. They do not outlive the server. */
export class Uploads {
  readonly #uploads = new Set<Upload>();

  constructor(
    private readonly folder: string,
    private readonly files: FileStore,
  ) {}

  /** Removes what an earlier server left. */
  clear(): Promise<void> {
    return clearFolder(this.folder, PARTIAL_NAME, rm);
  }

  /** Starts or resumes an upload. Each call is followed by one of `end`. */
  begin(by: string, version: string, manifest: Manifest): Upload {
    let upload = this.#uploadsBy(by).find((other) => other.version === version);
    if (!upload) {
      upload = {
        by,
        version,
        manifest,
        received: new Set(),
        partials: new Map(),
        connections: 0,
        expiresAt: 0,
      };
      this.#uploads.add(upload);
      this.files.hold(upload, manifest.files);
    }
    upload.connections++;
    upload.expiresAt = Infinity;
    return upload;
  }

  /** Ends one connection's part. `removeExpired` then takes the upload at once, unless it may be resumed. */
  end(upload: Upload, { mayResume }: { mayResume: boolean }): void {
    upload.connections--;
    if (upload.expiresAt !== 0) upload.expiresAt = mayResume ? Date.now() + UPLOAD_LIFETIME_MS : 0;
  }

  /** Asks `read` for what is lacking, and stores it. A stored file counts only if `mayShare` allows its hash. */
  async receive(upload: Upload, mayShare: (sha256: string) => boolean, read: ReadWanted): Promise<void> {
    const wanted = this.#findWanted(upload, mayShare);
    await Promise.all([mkdir(this.folder, { recursive: true, mode: 0o700 }), this.files.makeFolder()]);
    await this.#requireRoom(wanted);

    const reader = new ByteReader(read(wanted.map(({ index, offset }) => [index, offset])));
    try {
      await forEachInSlices(wanted, async ({ file, offset, partial }) => {
        if (partial) await receiveLarge(reader, partial, offset, file.size);
        else this.#storeSmall(file, await reader.takeAll(file.size));
        upload.received.add(file.sha256);
      });
      await reader.requireEnd();
    } finally {
      await reader.close();
    }
    await this.files.makeDurable(upload);
  }

  /** Forgets the uploads that have ended for good, and lets their files go. */
  async removeExpired(): Promise<void> {
    for (const upload of this.#uploads) {
      if (upload.connections > 0 || upload.expiresAt > Date.now()) continue;
      this.#uploads.delete(upload);
      this.files.release(upload);
      for (const [key, partial] of upload.partials) {
        const isShared = this.#uploadsBy(upload.by).some(({ partials }) => partials.get(key) === partial);
        if (!isShared) await partial.discard();
      }
    }
  }

  #uploadsBy(by: string): Upload[] {
    return [...this.#uploads].filter((upload) => upload.by === by);
  }

  #findWanted(upload: Upload, mayShare: (sha256: string) => boolean): Wanted[] {
    const own = this.#uploadsBy(upload.by);
    const seen = new Set<string>();
    return upload.manifest.files.flatMap((file, index): Wanted[] => {
      const { sha256, size } = file;
      if (seen.has(sha256)) return [];
      seen.add(sha256);
      if (this.files.has(file) && (mayShare(sha256) || own.some(({ received }) => received.has(sha256))))
        return [];
      if (size <= SMALL_FILE_BYTES) return [{ file, index, offset: 0 }];
      const partial =
        own.map(({ partials }) => partials.get(partialKey(file))).find((one) => one?.state === 'open') ??
        new PartialFile(file, this.folder, this.files);
      upload.partials.set(partialKey(file), partial);
      return [{ file, index, offset: partial.received, partial }];
    });
  }

  async #requireRoom(wanted: readonly Wanted[]): Promise<void> {
    const disk = await statfs(this.folder).catch(() => undefined);
    // Some network file systems report no size at all.
    if (!disk?.blocks) return;
    const needed = wanted.reduce((sum, { file, offset }) => sum + file.size - offset, 0);
    const free = (process.getuid?.() === 0 ? disk.bfree : disk.bavail) * disk.bsize;
    if (needed <= free) return;
    const message = `it needs ${formatBytes(needed)}, and ${formatBytes(free)} is free`;
    throw Object.assign(new Error(message), { code: 'ENOSPC' });
  }

  #storeSmall(file: ManifestFile, bytes: Buffer): void {
    if (sha256Of(bytes) !== file.sha256) throw fileChanged(file.path);
    if (!this.files.has(file)) this.files.write(file.sha256, bytes);
  }
}

async function receiveLarge(
  reader: ByteReader,
  partial: PartialFile,
  start: number,
  end: number,
): Promise<void> {
  for (let offset = start; offset < end;) {
    const bytes = await reader.take(end - offset);
    await partial.append(offset, bytes);
    offset += bytes.length;
  }
}
