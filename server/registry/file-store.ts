// The files of all the bundles of format 2, each stored once under its SHA-256.
import { chmodSync, linkSync, renameSync, rmSync, unlinkSync, writeFileSync } from 'node:fs';
import { mkdir, rm } from 'node:fs/promises';
import { dirname, sep } from 'node:path';
import pLimit from 'p-limit';
import { SHA256_PATTERN, hashFile, type ManifestFile } from '../protocol/index.js';
import { namesIn, removeIfEmpty, syncFiles, syncFolder, unlessTransient } from './durable-file.js';
import { isSameStamp, readStamps, sizeIn, stampOf, lstatOf, writeStamps, type Stamp } from './file-stamps.js';
import { forEachInSlices } from './time-slices.js';

/** The mode of a stored file. It is read-only because versions share it. */
export const modeFor = (executable: boolean): number => (executable ? 0o500 : 0o400);

/** A file that is stored, or that a bundle needs. */
interface StoredFile {
  readonly sha256: string;
  /** Whether it matched its hash when it had `stamp`. */
  isWhole: boolean;
  stamp?: Stamp;
  /** Whether it would survive a power cut. */
  isDurable: boolean;
  hashing?: Promise<void>;
}

type Hashed = Pick<ManifestFile, 'sha256'>;
/** What needs files: a version, or an upload. */
type Holder = string | object;

/** A file stays while something holds it. The caller never runs `hold` during `removeUnheld`. */
export class FileStore {
  readonly #files = new Map<string, StoredFile>();
  readonly #held = new Map<Holder, readonly StoredFile[]>();
  readonly #oneSaveAtATime = pLimit(1);
  #mayHaveUnheld = true;
  #hasUnsavedStamps = false;

  constructor(
    private readonly folder: string,
    private readonly stampsPath: string,
  ) {}

  /** Learns which files there are. None is trusted before `check`. */
  async open(): Promise<void> {
    const stamps = await readStamps(this.stampsPath);
    for (const sha256 of await namesIn(this.folder)) {
      if (!SHA256_PATTERN.test(sha256)) continue;
      this.#files.set(sha256, { sha256, isWhole: true, stamp: stamps.get(sha256), isDurable: true });
    }
    if (this.#files.size === 0) await removeIfEmpty(this.folder);
  }

  pathOf(sha256: string): string {
    return this.folder + sep + sha256;
  }

  /** Keeps these files, stored or not yet, until `release`. */
  hold(holder: Holder, files: readonly Hashed[]): void {
    this.#held.set(holder, [...new Set(files.map(({ sha256 }) => this.#fileOf(sha256)))]);
  }

  /** Keeps every file that nothing else holds, for a version whose manifest is lost. */
  holdTheRest(holder: Holder): void {
    this.#held.set(holder, this.#unheld());
  }

  release(holder: Holder): void {
    if (this.#held.delete(holder)) this.#mayHaveUnheld = true;
  }

  /** The hashes of all the files that these hold. */
  heldBy(holders: Iterable<Holder>): Set<string> {
    const hashes = new Set<string>();
    for (const holder of holders) for (const { sha256 } of this.#held.get(holder) ?? []) hashes.add(sha256);
    return hashes;
  }

  /** Brings `has` and `hasAll` up to date for the files that these hold. Only a file that has changed is read. */
  async check(holders: Iterable<Holder>): Promise<void> {
    await forEachInSlices(this.heldBy(holders), (sha256) => this.#check(this.#fileOf(sha256)));
  }

  /** Whether the file was whole when it was last checked or stored. */
  has({ sha256, size }: Pick<ManifestFile, 'sha256' | 'size'>): boolean {
    const file = this.#files.get(sha256);
    return !!file?.isWhole && file.stamp !== undefined && sizeIn(file.stamp) === size;
  }

  /** Whether that is so of every file of the holder. */
  hasAll(holder: Holder): boolean {
    return this.#held.get(holder)?.every(({ isWhole }) => isWhole) ?? false;
  }

  /** Call this before `write` or `adopt`. */
  async makeFolder(): Promise<void> {
    await mkdir(this.folder, { recursive: true, mode: 0o700 });
  }

  /** Stores bytes that match this hash. A crash may leave a part, which then has no stamp and fails `check`. */
  write(sha256: string, bytes: Buffer): void {
    this.#store(sha256, (path) => writeFileSync(path, bytes, { flag: 'wx', mode: modeFor(false) }));
  }

  /** Stores a file that matches this hash, by moving it. */
  adopt(sha256: string, from: string): void {
    tryChmod(from, modeFor(false));
    this.#store(sha256, (path) => renameSync(from, path));
  }

  /** Resolves once all the holder's files would survive a power cut. */
  async makeDurable(holder: Holder): Promise<void> {
    const files = (this.#held.get(holder) ?? []).filter(({ isDurable }) => !isDurable);
    if (files.length === 0) return;
    await syncFiles(files.map(({ sha256 }) => this.pathOf(sha256)));
    await Promise.all([this.folder, dirname(this.folder)].map(syncFolder));
    for (const file of files) file.isDurable = true;
    this.#hasUnsavedStamps = true;
  }

  /** Whether a file with this stamp is a hard link to the stored one. */
  isLink({ sha256 }: Hashed, stamp: Stamp | undefined): boolean {
    return stamp !== undefined && stamp.identity === this.#files.get(sha256)?.stamp?.identity;
  }

  /** Makes a hard link to a stored file, and says whether the file system could. */
  link({ sha256, executable }: ManifestFile, path: string): boolean {
    try {
      this.#keepingStamp(this.#fileOf(sha256), (stored) => {
        if (executable) tryChmod(stored, modeFor(true));
        linkSync(stored, path);
      });
      return true;
    } catch {
      return false;
    }
  }

  /** Removes those of the paths that `link` made. Any other way of removing them has the files hashed again. */
  async unlink(paths: Iterable<string>): Promise<void> {
    const byIdentity = new Map([...this.#files.values()].map((file) => [file.stamp?.identity, file]));
    await forEachInSlices(paths, (path) => {
      const stamp = stampOf(lstatOf(path));
      const file = stamp && byIdentity.get(stamp.identity);
      if (file) this.#keepingStamp(file, () => unlinkSync(path));
    });
  }

  /** Deletes the files that nothing holds. */
  async removeUnheld(): Promise<void> {
    if (!this.#mayHaveUnheld) return;
    this.#mayHaveUnheld = false;
    try {
      await pLimit(2).map(this.#unheld(), async ({ sha256 }) => {
        this.#files.delete(sha256);
        this.#hasUnsavedStamps = true;
        await rm(this.pathOf(sha256), { force: true, recursive: true });
      });
    } catch (error) {
      this.#mayHaveUnheld = true;
      throw error;
    }
  }

  /** Saves what the checks have learned, so that the next start need not read the files. */
  saveStamps(): Promise<void> {
    return this.#oneSaveAtATime(async () => {
      if (!this.#hasUnsavedStamps) return;
      this.#hasUnsavedStamps = false;
      const stamps = [...this.#files.values()].flatMap(({ sha256, isWhole, isDurable, stamp }) =>
        isWhole && isDurable && stamp ? [[sha256, stamp] as const] : [],
      );
      await writeStamps(this.stampsPath, stamps);
    });
  }

  #fileOf(sha256: string): StoredFile {
    let file = this.#files.get(sha256);
    if (!file) this.#files.set(sha256, (file = { sha256, isWhole: false, isDurable: true }));
    return file;
  }

  #unheld(): StoredFile[] {
    const unheld = new Set(this.#files.values());
    for (const files of this.#held.values()) for (const file of files) unheld.delete(file);
    return [...unheld];
  }

  #record(file: StoredFile, isWhole: boolean, stamp: Stamp | undefined): void {
    file.isWhole = isWhole;
    file.stamp = stamp;
    this.#hasUnsavedStamps = true;
  }

  #store(sha256: string, create: (path: string) => void): void {
    const [file, path] = [this.#fileOf(sha256), this.pathOf(sha256)];
    this.#record(file, false, undefined);
    if (lstatOf(path)) rmSync(path, { recursive: true });
    create(path);
    file.isDurable = false;
    this.#record(file, true, stampOf(lstatOf(path)));
  }

  #check(file: StoredFile): Promise<void> | void {
    const stamp = stampOf(lstatOf(this.pathOf(file.sha256)));
    if (!stamp) return this.#record(file, false, undefined);
    if (isSameStamp(stamp, file.stamp)) return;
    return (file.hashing ??= this.#hash(file).finally(() => (file.hashing = undefined)));
  }

  async #hash(file: StoredFile): Promise<void> {
    const path = this.pathOf(file.sha256);
    const { mode = 0n, size = 0n } = lstatOf(path) ?? {};
    // A backup may have lost the mode.
    tryChmod(path, modeFor((mode & 0o100n) !== 0n));
    const before = stampOf(lstatOf(path));
    const sha256 = await hashFile(path, Number(size)).catch(unlessTransient);
    const after = stampOf(lstatOf(path));
    // If an upload has replaced it meanwhile, that has recorded it.
    if (isSameStamp(after, file.stamp)) return;
    this.#record(file, sha256 === file.sha256 && before?.identity === after?.identity, after);
  }

  /** Runs a step that moves the file's ctime but not its contents, so that the file need not be hashed again. */
  #keepingStamp(file: StoredFile, step: (path: string) => void): void {
    const path = this.pathOf(file.sha256);
    const wasCurrent = isSameStamp(stampOf(lstatOf(path)), file.stamp);
    try {
      step(path);
    } finally {
      const stamp = stampOf(lstatOf(path));
      if (wasCurrent && stamp?.identity === file.stamp?.identity) this.#record(file, file.isWhole, stamp);
    }
  }
}

/** Sets a mode, where the file system keeps modes. */
export function tryChmod(path: string, mode: number): void {
  try {
    chmodSync(path, mode);
  } catch {
    // The hash check still finds a write.
  }
}
