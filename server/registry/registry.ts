// The owner of the data folder: it answers look-ups, and applies changes one at a time.
import { join, resolve } from 'node:path';
import type { Logger } from 'pino';
import { UdfError, checkBundle, checkPlatform, currentPlatform, readRange } from '../protocol/index.js';
import type {
  Deployment,
  Env,
  FileRange,
  Manifest,
  ReadWanted,
  Release,
  ReleaseId,
  UploadAnswer,
} from '../protocol/index.js';
import { BundleStore } from './bundle-store.js';
import { Catalog, type ResolvedFunction } from './catalog.js';
import { Draft, type Author } from './draft.js';
import { removeTemporaries, replaceFile, storageError, syncFolder } from './durable-file.js';
import { lockFolder } from './folder-lock.js';
import { checkSettings, settingsIdOf } from './settings.js';
import { STATE_FILE, readOrCreateState } from './state-file.js';
import type { RegistryState } from './state.js';

/** How often uploads that were given up are looked for. */
const SWEEP_MS = 5 * 60 * 1000;

const missingBundle = (version: string): UdfError =>
  new UdfError('unknown_version', `the bundle ${version} is missing or damaged on this server`);

const versionsIn = ({ releases }: RegistryState): Set<string> =>
  new Set(releases.map(({ version }) => version));

/** The data folder: bundles by content hash, and which version of each function is active. */
export class Registry {
  #state: RegistryState;
  #catalog: Catalog;
  #queue: Promise<unknown> = Promise.resolve();
  #closing: Promise<void> | undefined;
  /** The removal of unpacked folders, for which no change waits. */
  #tidying: Promise<unknown> = Promise.resolve();
  readonly #listeners = new Set<() => void>();
  readonly #sweeper = setInterval(() => void this.#sweep(), SWEEP_MS).unref();

  private constructor(
    private readonly folder: string,
    private readonly bundles: BundleStore,
    private readonly unlock: () => void,
    private readonly log: Logger,
    state: RegistryState,
  ) {
    this.#state = state;
    this.#catalog = new Catalog(state, (version) => bundles.locate(version));
  }

  /** Locks and reads the folder, or creates it. A damaged bundle disables its own functions alone. */
  static async open(dataDir: string, log: Logger): Promise<Registry> {
    const folder = resolve(dataDir);
    let registry: Registry | undefined;
    const bundles = new BundleStore(folder, {
      onDamageChanged: () => registry && registry.#announceDamage(),
      onUnused: () => registry && void registry.#sweep(),
    });
    let unlock: (() => void) | undefined;
    try {
      await bundles.makeFolder();
      unlock = await lockFolder(folder, log);
      await removeTemporaries(folder);
      const state = await readOrCreateState(folder, bundles);
      await bundles.open(versionsIn(state));
      await bundles.removeLeftovers().catch((error: unknown) => {
        log.warn({ err: error }, 'what an earlier server left could not be removed');
      });
      registry = new Registry(folder, bundles, unlock, log, state);
      registry.#logDisabled();
      await registry.#removeUnusedBundles();
      await registry.#tidying;
      return registry;
    } catch (error) {
      unlock?.();
      throw error instanceof UdfError
        ? error
        : storageError(`the data folder ${folder} cannot be used`, error);
    }
  }

  /** The latest state. */
  get state(): RegistryState {
    return this.#state;
  }

  /** A number that grows whenever the answer of `list` or `resolve` may have changed. */
  get revision(): number {
    return this.#state.revision;
  }

  /** The active functions that can be called, by name. */
  list(): ResolvedFunction[] {
    return this.listWithDamaged().filter(({ deployment }) => !this.isDamaged(deployment.version));
  }

  /** The active functions by name, with those that a damaged bundle disables. */
  listWithDamaged(): ResolvedFunction[] {
    return [...this.#catalog.active.values()];
  }

  /** The active version of a function, or the given one if it is active, staged or retained. */
  resolve(name: string, version?: string): ResolvedFunction {
    const resolved = this.#catalog.resolve(name, version);
    if (!this.isDamaged(resolved.deployment.version)) return resolved;
    throw new UdfError(
      'bad_module',
      `function '${name}' is disabled: its bundle ${resolved.deployment.version} is damaged or missing. ` +
        'Register its module again, or roll it back',
    );
  }

  /** Whether some of this version's bundle is missing, or does not match its hash. */
  isDamaged(version: string): boolean {
    return this.bundles.isDamaged(version);
  }

  /** The release with this id, if it is still kept. */
  findRelease(id: ReleaseId): Release | undefined {
    return this.#catalog.release(id);
  }

  /** Calls `listener` after each change, before the change is acknowledged. Returns how to stop. */
  onChange(listener: () => void): () => void {
    this.#listeners.add(listener);
    return () => void this.#listeners.delete(listener);
  }

  /** Stores a bundle of format 1. Unless a change refers to it, `forgetUploads` removes it. */
  async upload(bundle: Buffer): Promise<UploadAnswer> {
    checkBundle(bundle);
    return this.#serialize(async () => this.#noteRepair(await this.bundles.add(bundle)));
  }

  /** The same for a bundle of format 2. `read` is asked for the files that are lacking, or are other teams'. */
  async uploadFolder(
    manifest: Manifest,
    { by, prefix }: Pick<Author, 'by' | 'prefix'>,
    read: ReadWanted,
  ): Promise<UploadAnswer> {
    checkPlatform(manifest.platform, currentPlatform());
    const own = this.#state.releases.filter(({ functions }) =>
      functions.some(({ name }) => name.startsWith(prefix)),
    );
    const upload = {
      manifest,
      read,
      by,
      ownVersions: prefix === '' ? undefined : own.map(({ version }) => version),
    };
    try {
      return this.#noteRepair(await this.bundles.addFolder(upload, (step) => this.#serialize(step)));
    } catch (error) {
      await this.#sweep();
      throw error;
    }
  }

  /** Ends the protection that an upload gave, and removes the bundles that no release refers to. */
  async forgetUploads(versions: readonly string[]): Promise<void> {
    for (const version of versions) this.bundles.forgetUpload(version);
    await this.#sweep();
  }

  /** Throws unless the bundle is stored and whole. */
  async requireBundle(version: string): Promise<void> {
    if (!(await this.bundles.has(version))) throw missingBundle(version);
  }

  /** A stored bundle's one file or its manifest, checked against its hash. */
  async readBundle(version: string): Promise<Buffer> {
    const bundle = await this.bundles.read(version);
    if (bundle) return bundle;
    throw missingBundle(version);
  }

  /** Parts of the files of bundles of format 2, end to end. */
  async readFiles(ranges: readonly FileRange[]): Promise<Buffer> {
    const pieces: Buffer[] = [];
    for (const { sha256, start, end } of ranges) {
      try {
        for await (const piece of readRange(this.bundles.files.pathOf(sha256), start, end))
          pieces.push(piece);
      } catch (error) {
        throw storageError(`the stored file ${sha256} cannot be read`, error);
      }
    }
    return Buffer.concat(pieces);
  }

  /** What a worker needs to load a stored bundle with these settings. */
  deploymentOf(version: string, env: Env): Deployment {
    checkSettings(env);
    const settingsId = settingsIdOf(env, this.#state.settingsSalt);
    return { version, ...this.bundles.locate(version), env, settingsId };
  }

  /** Runs `edit` on a draft that is thrown away. */
  preview<T>(action: string, author: Author, edit: (draft: Draft) => T): T {
    return edit(new Draft(this.#state, action, author));
  }

  /** Runs `edit` on the latest state, and makes all of it durable and live, or none of it. */
  change<T>(action: string, author: Author, edit: (draft: Draft) => T): Promise<T> {
    return this.#serialize(async () => {
      const draft = new Draft(this.#state, action, author);
      const result = edit(draft);
      const next = draft.finish();
      if (next) await this.#commit(next.state);
      if (next?.entry) this.log.info({ ...next.entry, at: undefined }, 'registry changed');
      return result;
    });
  }

  /** Waits for the changes under way, then unlocks the folder. */
  close(): Promise<void> {
    clearInterval(this.#sweeper);
    return (this.#closing ??= this.#queue.then(() => this.#tidying).then(this.unlock));
  }

  /** Runs `work` once all earlier writes to the folder have ended. */
  #serialize<T>(work: () => Promise<T> | T): Promise<T> {
    if (this.#closing) return Promise.reject(new UdfError('conflict', 'the server is shutting down'));
    const result = this.#queue.then(work);
    this.#queue = result.catch(() => undefined);
    return result;
  }

  async #commit(state: RegistryState): Promise<void> {
    const known = versionsIn(this.#state);
    for (const { version } of state.releases) if (!known.has(version)) await this.requireBundle(version);
    try {
      await replaceFile(join(this.folder, STATE_FILE), JSON.stringify(state));
    } catch (error) {
      throw storageError('the server could not write its data folder, and nothing changed', error);
    }
    try {
      await syncFolder(this.folder);
    } catch (error) {
      throw storageError('the change is live, but may not survive a power cut', error);
    } finally {
      this.#publish(state);
    }
    await this.#removeUnusedBundles();
  }

  #publish(state: RegistryState): void {
    this.#state = state;
    this.#catalog = new Catalog(state, (version) => this.bundles.locate(version));
    for (const listener of [...this.#listeners]) {
      try {
        listener();
      } catch (error) {
        this.log.error({ err: error }, 'a follower of the registry failed');
      }
    }
  }

  /** The store says whether it had to write. That is a repair only if the version is in use. */
  #noteRepair({ version, repaired }: UploadAnswer): UploadAnswer {
    if (!repaired || !versionsIn(this.#state).has(version)) return { version, repaired: false };
    this.log.info({ version }, 'a damaged bundle was mended');
    this.#publish({ ...this.#state, revision: this.revision + 1 });
    return { version, repaired };
  }

  #announceDamage(): void {
    this.#publish({ ...this.#state, revision: this.revision + 1 });
    this.#logDisabled();
  }

  #logDisabled(): void {
    for (const { info, deployment } of this.listWithDamaged()) {
      if (!this.isDamaged(deployment.version)) continue;
      this.log.error(
        { function: info.name, version: deployment.version },
        `function '${info.name}' is disabled: its bundle is damaged or missing. Register it again, or roll it back`,
      );
    }
  }

  async #sweep(): Promise<void> {
    if (!this.#closing) await this.#serialize(() => this.#removeUnusedBundles());
  }

  async #removeUnusedBundles(): Promise<void> {
    const warn = (error: unknown): void =>
      this.log.warn({ err: error }, 'unused bundles could not be removed');
    await this.bundles.removeUnused(versionsIn(this.#state)).catch(warn);
    const active = (): string[] => this.list().map(({ deployment }) => deployment.version);
    this.#tidying = this.#tidying.then(() => this.bundles.removeUnpacked(active())).catch(warn);
  }
}
