// The bundles of format 2 in the data folder: their manifests, which of them are damaged, and which have workers.
import { readFile, rm } from 'node:fs/promises';
import { join } from 'node:path';
import {
  MANIFEST_FORMAT,
  UdfError,
  checkPlatform,
  currentPlatform,
  damagedBundle,
  versionOf,
} from '../protocol/index.js';
import type { Deployment, Manifest } from '../protocol/index.js';
import { namesIn, storageError, unlessTransient, writeDurably } from './durable-file.js';
import type { FileStore } from './file-store.js';
import type { UnpackedFolders } from './unpacked-folders.js';

const MANIFEST_NAME = /^([0-9a-f]{16})\.json$/;

/** What a store tells its owner. */
export interface StoreEvents {
  /** Some version has been found damaged, or has been repaired. */
  onDamageChanged(): void;
  /** The last worker of a version has ended. */
  onUnused(): void;
}

interface StoredBundle extends Pick<Manifest, 'entry' | 'workingDirectory'> {
  hasManifest: boolean;
  isDamaged: boolean;
  /** Since its last upload. The upload of another version may have repaired it, and its own should still say so. */
  wasDamaged: boolean;
}

/** A worker that runs in a version's folder, or is about to. */
interface User {
  readonly version: string;
  readonly onDamaged: (error: UdfError) => void;
}

/** Each version holds its files in the `FileStore`. */
export class FolderStore {
  readonly #bundles = new Map<string, StoredBundle>();
  readonly #users = new Set<User>();
  readonly #preparing = new Map<string, Promise<void>>();

  constructor(
    private readonly folder: string,
    private readonly files: FileStore,
    private readonly unpacked: UnpackedFolders,
    private readonly events: StoreEvents,
  ) {}

  /** Reads and checks those of the versions that have a whole manifest. */
  async open(versions: Iterable<string>): Promise<void> {
    for (const version of versions) {
      const manifest = await this.#readManifest(version);
      if (manifest) this.#note(version, manifest);
    }
    await this.files.check(this.#bundles.keys());
    for (const [version, bundle] of this.#bundles)
      bundle.wasDamaged = bundle.isDamaged = !this.files.hasAll(version);
  }

  /** Whether the version is known to be of format 2. */
  has(version: string): boolean {
    return this.#bundles.has(version);
  }

  isDamaged(version: string): boolean {
    return this.#bundles.get(version)?.isDamaged ?? false;
  }

  /** The versions that have a manifest, damaged or not. */
  async versions(): Promise<string[]> {
    return (await namesIn(this.folder)).flatMap((name) => MANIFEST_NAME.exec(name)?.[1] ?? []);
  }

  /** The versions that have a worker. */
  running(): string[] {
    return [...this.#users].map(({ version }) => version);
  }

  /** How a worker finds a version, if that is of format 2. */
  locate(version: string): Pick<Deployment, 'bundlePath' | 'folder'> | undefined {
    const bundle = this.#bundles.get(version);
    if (!bundle) return undefined;
    const root = this.unpacked.rootOf(version);
    return {
      bundlePath: join(root, bundle.entry),
      folder: {
        root,
        workingDirectory: join(root, bundle.workingDirectory),
        use: (onDamaged) => this.#use({ version, onDamaged }),
      },
    };
  }

  /** Checks a version's manifest and files, and gives the manifest if all are whole. */
  async verify(version: string): Promise<Manifest | undefined> {
    const manifest = await this.#readManifest(version);
    const bundle = this.#bundles.get(version);
    if (!bundle) return undefined;
    bundle.hasManifest = manifest !== undefined;
    await this.files.check([version]);
    if (bundle.isDamaged === (bundle.hasManifest && this.files.hasAll(version))) this.reviewDamage();
    return bundle.isDamaged ? undefined : manifest;
  }

  /** Stores the manifest of a version whose files are all durable. Says whether the version was new or damaged. */
  async add(version: string, manifest: Manifest, bytes: Buffer): Promise<boolean> {
    const isLacking = !(await this.#readManifest(version));
    if (isLacking) await writeDurably(this.#pathOf(version), bytes);
    const bundle = this.#note(version, manifest);
    this.reviewDamage();
    const { wasDamaged } = bundle;
    bundle.wasDamaged = false;
    return isLacking || wasDamaged;
  }

  async remove(version: string): Promise<void> {
    this.#bundles.delete(version);
    await rm(this.#pathOf(version), { force: true });
  }

  /** Applies what the checks of files have found to every version, since versions share files. */
  reviewDamage(): void {
    let hasChanged = false;
    for (const [version, bundle] of this.#bundles) {
      const isDamaged = !bundle.hasManifest || !this.files.hasAll(version);
      hasChanged ||= isDamaged !== bundle.isDamaged;
      bundle.isDamaged = isDamaged;
      bundle.wasDamaged ||= isDamaged;
    }
    if (!hasChanged) return;
    for (const { version, onDamaged } of this.#users)
      if (this.isDamaged(version)) onDamaged(damagedBundle(version));
    this.events.onDamageChanged();
  }

  #pathOf(version: string): string {
    return join(this.folder, `${version}.json`);
  }

  #note(version: string, { entry, workingDirectory, files }: Manifest): StoredBundle {
    const known = this.#bundles.get(version);
    const bundle = known ?? {
      entry,
      workingDirectory,
      hasManifest: true,
      isDamaged: false,
      wasDamaged: false,
    };
    bundle.hasManifest = true;
    this.#bundles.set(version, bundle);
    this.files.release(version);
    this.files.hold(version, files);
    return bundle;
  }

  /** What matches its hash has passed `parseManifest` before, on this release or another. */
  async #readManifest(version: string): Promise<Manifest | undefined> {
    const bytes = await readFile(this.#pathOf(version)).catch(unlessTransient);
    if (!bytes || versionOf(bytes) !== version) return undefined;
    const manifest = JSON.parse(bytes.toString()) as Omit<Manifest, 'format'> & { format: number };
    return manifest.format === MANIFEST_FORMAT ? (manifest as Manifest) : undefined;
  }

  async #use(user: User): Promise<() => void> {
    const { version } = user;
    const release = (): void => {
      if (this.#users.delete(user) && !this.running().includes(version)) this.events.onUnused();
    };
    this.#users.add(user);
    const ready =
      this.#preparing.get(version) ?? this.#prepare(version).finally(() => this.#preparing.delete(version));
    this.#preparing.set(version, ready);
    try {
      await ready;
      return release;
    } catch (error) {
      release();
      throw error instanceof UdfError ? error : storageError('the server could not unpack the bundle', error);
    }
  }

  async #prepare(version: string): Promise<void> {
    const manifest = await this.verify(version);
    if (!manifest) throw damagedBundle(version);
    // The data folder may have moved to another machine, or the server to another Node.
    checkPlatform(manifest.platform, currentPlatform());
    await this.unpacked.unpack(version, manifest);
    // If the stamps cannot be saved, the next start hashes the files again.
    this.files.saveStamps().catch(() => undefined);
  }
}
