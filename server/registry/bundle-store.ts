// The bundles in the data folder, of both formats.
import { mkdir, readFile, readdir, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { encodeManifest, versionOf } from '../protocol/index.js';
import type { Deployment, Manifest, ReadWanted, UploadAnswer } from '../protocol/index.js';
import { removeTemporaries, storageError, writeDurably } from './durable-file.js';
import { FileStore } from './file-store.js';
import { FolderStore, type StoreEvents } from './folder-store.js';
import { UnpackedFolders } from './unpacked-folders.js';
import { UPLOAD_LIFETIME_MS, Uploads, type Upload } from './uploads.js';

const BUNDLE_NAME = /^([0-9a-f]{16})\.mjs$/;
const NOT_STORED = 'the server could not store the bundle, and nothing changed';

/** An upload of format 2, and who sends it. */
export interface FolderUpload {
  readonly manifest: Manifest;
  readonly read: ReadWanted;
  /** The name of the token. */
  readonly by: string;
  /** The versions whose files the token need not send. Without a list, it may use any stored file. */
  readonly ownVersions?: readonly string[];
}

/** Runs a step once all the earlier ones that change the data folder have ended. */
type InTurn = <T>(step: () => Promise<T> | T) => Promise<T>;

/** Bundles named by their hashes. The caller runs `add` and `removeUnused` one at a time. */
export class BundleStore {
  readonly files: FileStore;
  readonly #folder: string;
  readonly #folders: FolderStore;
  readonly #unpacked: UnpackedFolders;
  readonly #incoming: Uploads;
  /** Versions that have neither a whole file of format 1 nor a whole manifest. */
  readonly #damaged = new Set<string>();
  /** The finished uploads that no change refers to yet, by version. */
  readonly #unclaimed = new Map<string, { readonly expiresAt: number; readonly by?: string }[]>();

  constructor(dataDir: string, events: StoreEvents) {
    // All that a backup needs is under bundles/.
    this.#folder = join(dataDir, 'bundles');
    this.files = new FileStore(join(this.#folder, 'files'), join(dataDir, 'checked-files.json'));
    this.#unpacked = new UnpackedFolders(join(dataDir, 'unpacked'), this.files);
    this.#incoming = new Uploads(join(dataDir, 'partial-uploads'), this.files);
    this.#folders = new FolderStore(this.#folder, this.files, this.#unpacked, events);
  }

  /** Creates the folder, and the data folder around it. */
  async makeFolder(): Promise<void> {
    await mkdir(this.#folder, { recursive: true, mode: 0o700 });
  }

  /** Checks the versions that are in use, for `isDamaged`. */
  async open(inUse: ReadonlySet<string>): Promise<void> {
    await this.files.open();
    await this.#folders.open(inUse);
    for (const version of inUse) {
      if (this.#folders.has(version) || (await this.#readOneFile(version))) continue;
      this.#damaged.add(version);
      this.files.holdTheRest(version);
    }
  }

  /** Removes what an earlier server left half done or unpacked. */
  async removeLeftovers(): Promise<void> {
    await Promise.all([removeTemporaries(this.#folder), this.#incoming.clear(), this.#unpacked.clear()]);
  }

  /** Where a worker finds the bundle of this version. */
  locate(version: string): Pick<Deployment, 'bundlePath' | 'folder'> {
    return this.#folders.locate(version) ?? { bundlePath: this.#pathOf(version) };
  }

  /** Whether a check found the bundle missing or changed, and no upload has repaired it since. */
  isDamaged(version: string): boolean {
    return this.#damaged.has(version) || this.#folders.isDamaged(version);
  }

  /** Whether the bundle is stored and whole. The files of format 2 are checked again when a worker starts. */
  async has(version: string): Promise<boolean> {
    return this.#folders.has(version) ? !this.isDamaged(version) : !!(await this.#readOneFile(version));
  }

  /** The bundle's one file or its manifest, or nothing if any of it is missing or does not match its hash. */
  async read(version: string): Promise<Buffer | undefined> {
    if (!this.#folders.has(version)) return this.#readOneFile(version);
    const manifest = await this.#folders.verify(version);
    return manifest && encodeManifest(manifest);
  }

  /**
   * Stores a bundle of format 1, over a damaged copy if need be, and keeps it from `removeUnused` until
   * `forgetUpload`. `repaired` says that something had to be written.
   */
  async add(bundle: Buffer): Promise<UploadAnswer> {
    const version = versionOf(bundle);
    const isLacking = !(await this.#readOneFile(version));
    try {
      if (isLacking) await writeDurably(this.#pathOf(version), bundle);
    } catch (error) {
      throw storageError(NOT_STORED, error);
    }
    this.files.release(version);
    return { version, repaired: this.#noteUpload(version) || isLacking };
  }

  /** The same for format 2. The files come while other changes go on, and only the first and last steps take turns. */
  async addFolder({ manifest, read, by, ownVersions }: FolderUpload, inTurn: InTurn): Promise<UploadAnswer> {
    const bytes = encodeManifest(manifest);
    const version = versionOf(bytes);
    const upload = await inTurn(() => this.#incoming.begin(by, version, manifest));
    let mayResume = false;
    try {
      await this.#receive(upload, ownVersions, read);
      return await inTurn(async () => {
        const wasLacking = await this.#folders.add(version, manifest, bytes);
        return { version, repaired: this.#noteUpload(version, by) || wasLacking };
      });
    } catch (error) {
      // A disk that has failed or filled up gets its space back.
      mayResume = !(error as NodeJS.ErrnoException).code;
      throw mayResume ? error : storageError(NOT_STORED, error);
    } finally {
      this.#incoming.end(upload, { mayResume });
      this.#folders.reviewDamage();
    }
  }

  /** Lifts the protection that one `add` or `addFolder` gave. */
  forgetUpload(version: string): void {
    this.#unclaimed.get(version)?.shift();
  }

  /** Deletes each bundle that is not in use, a recent upload or under a worker, and the files that only they had. */
  async removeUnused(inUse: ReadonlySet<string>): Promise<void> {
    for (const [version, uploads] of this.#unclaimed) {
      if (!uploads.some(({ expiresAt }) => expiresAt > Date.now())) this.#unclaimed.delete(version);
    }
    for (const version of new Set([...(await this.versions()), ...this.#damaged])) {
      if (inUse.has(version) || this.#unclaimed.has(version) || this.#folders.running().includes(version))
        continue;
      await Promise.all([this.#folders.remove(version), rm(this.#pathOf(version), { force: true })]);
      this.files.release(version);
      this.#damaged.delete(version);
    }
    await this.#incoming.removeExpired();
    await this.files.removeUnheld();
  }

  /** Deletes the unpacked folder of each version that is not active and has no worker. */
  async removeUnpacked(active: readonly string[]): Promise<void> {
    await this.#unpacked.keepOnly(new Set([...active, ...this.#folders.running()]));
    await this.files.saveStamps();
  }

  /** The versions that have a file or a manifest, damaged or not. */
  async versions(): Promise<string[]> {
    const oneFile = (await readdir(this.#folder)).flatMap((name) => BUNDLE_NAME.exec(name)?.[1] ?? []);
    return [...oneFile, ...(await this.#folders.versions())];
  }

  #pathOf(version: string): string {
    return join(this.#folder, `${version}.mjs`);
  }

  async #readOneFile(version: string): Promise<Buffer | undefined> {
    const bundle = await readFile(this.#pathOf(version)).catch(() => undefined);
    return bundle && versionOf(bundle) === version ? bundle : undefined;
  }

  /** Says whether the version counted as damaged until now. */
  #noteUpload(version: string, by?: string): boolean {
    const upload = { expiresAt: Date.now() + UPLOAD_LIFETIME_MS, by };
    this.#unclaimed.set(version, [...(this.#unclaimed.get(version) ?? []), upload]);
    return this.#damaged.delete(version);
  }

  async #receive(
    upload: Upload,
    ownVersions: readonly string[] | undefined,
    read: ReadWanted,
  ): Promise<void> {
    await this.files.check([upload]);
    this.#folders.reviewDamage();
    // Knowing a file's hash is no right to its contents, nor to learn that another team has it.
    const uploaded = [...this.#unclaimed].flatMap(([version, all]) =>
      all.some(({ by }) => by === upload.by) ? version : [],
    );
    // A version whose manifest is lost holds files that may be anybody's.
    const own = ownVersions?.filter((version) => this.#folders.has(version));
    const shared = own && this.files.heldBy([...own, ...uploaded]);
    await this.#incoming.receive(upload, (sha256) => shared?.has(sha256) ?? true, read);
  }
}
