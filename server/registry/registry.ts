// The owner of the data folder: it answers look-ups, and applies changes one at a time.
import { mkdir } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import type { Logger } from 'pino';
import { UdfError, checkBundle } from '../protocol/index.js';
import type { Deployment, Env, Release, ReleaseId } from '../protocol/index.js';
import { BundleStore } from './bundle-store.js';
import { Catalog, type ResolvedFunction } from './catalog.js';
import { Draft, type Author } from './draft.js';
import { removeTemporaries, replaceFile, storageError, syncFolder } from './durable-file.js';
import { lockFolder } from './folder-lock.js';
import { checkSettings, settingsIdOf } from './settings.js';
import { STATE_FILE, readOrCreateState } from './state-file.js';
import type { RegistryState } from './state.js';

const BUNDLE_FOLDER = 'bundles';

/** The data folder: bundles by content hash, and which version of each function is active. */
export class Registry {
  #state: RegistryState;
  #catalog: Catalog;
  #queue: Promise<unknown> = Promise.resolve();
  #closing: Promise<void> | undefined;
  readonly #listeners = new Set<() => void>();

  private constructor(
    private readonly folder: string,
    private readonly bundles: BundleStore,
    private readonly unlock: () => void,
    private readonly log: Logger,
    state: RegistryState,
  ) {
    this.#state = state;
    this.#catalog = new Catalog(state, (version) => bundles.pathOf(version));
  }

  /** Locks and reads the folder, or creates it. A damaged bundle disables its own functions alone. */
  static async open(dataDir: string, log: Logger): Promise<Registry> {
    const folder = resolve(dataDir);
    const bundles = new BundleStore(join(folder, BUNDLE_FOLDER));
    let unlock: (() => void) | undefined;
    try {
      await mkdir(join(folder, BUNDLE_FOLDER), { recursive: true, mode: 0o700 });
      unlock = await lockFolder(folder, log);
      await Promise.all([folder, join(folder, BUNDLE_FOLDER)].map(removeTemporaries));
      const registry = new Registry(folder, bundles, unlock, log, await readOrCreateState(folder, bundles));
      await registry.#verifyBundles();
      await registry.#removeUnusedBundles();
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

  /** Whether this version's file is missing, or does not match its hash. */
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

  /** Stores a bundle and returns its version. Unless a change refers to it, `forgetUploads` removes it. */
  async upload(bundle: Buffer): Promise<string> {
    checkBundle(bundle);
    return this.#serialize(async () => {
      const { version, repaired } = await this.bundles.add(bundle);
      if (repaired) {
        this.log.info({ version }, 'a damaged bundle was mended');
        this.#publish({ ...this.#state, revision: this.revision + 1 });
      }
      return version;
    });
  }

  /** Ends the protection that `upload` gave, and removes the bundles that no release refers to. */
  async forgetUploads(versions: readonly string[]): Promise<void> {
    for (const version of versions) this.bundles.forgetUpload(version);
    if (!this.#closing) await this.#serialize(() => this.#removeUnusedBundles());
  }

  /** A stored bundle's bytes, checked against its hash. */
  async readBundle(version: string): Promise<Buffer> {
    const bundle = await this.bundles.read(version);
    if (bundle) return bundle;
    throw new UdfError('unknown_version', `the bundle ${version} is missing or damaged on this server`);
  }

  /** What a worker needs to load a stored bundle with these settings. */
  deploymentOf(version: string, env: Env): Deployment {
    checkSettings(env);
    const settingsId = settingsIdOf(env, this.#state.settingsSalt);
    return { version, bundlePath: this.bundles.pathOf(version), env, settingsId };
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
    return (this.#closing ??= this.#queue.then(this.unlock));
  }

  /** Runs `work` once all earlier writes to the folder have ended. */
  #serialize<T>(work: () => Promise<T>): Promise<T> {
    if (this.#closing) return Promise.reject(new UdfError('conflict', 'the server is shutting down'));
    const result = this.#queue.then(work);
    this.#queue = result.catch(() => undefined);
    return result;
  }

  async #commit(state: RegistryState): Promise<void> {
    const known = this.#versionsInUse();
    for (const { version } of state.releases) if (!known.has(version)) await this.readBundle(version);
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
    this.#catalog = new Catalog(state, (version) => this.bundles.pathOf(version));
    for (const listener of [...this.#listeners]) {
      try {
        listener();
      } catch (error) {
        this.log.error({ err: error }, 'a follower of the registry failed');
      }
    }
  }

  #versionsInUse(): Set<string> {
    return new Set(this.#state.releases.map(({ version }) => version));
  }

  async #verifyBundles(): Promise<void> {
    for (const version of this.#versionsInUse()) await this.bundles.verify(version);
    for (const { info, deployment } of this.listWithDamaged()) {
      if (!this.isDamaged(deployment.version)) continue;
      this.log.error(
        { function: info.name, version: deployment.version },
        `function '${info.name}' is disabled: its bundle is damaged or missing. Register it again, or roll it back`,
      );
    }
  }

  async #removeUnusedBundles(): Promise<void> {
    try {
      await this.bundles.removeUnused(this.#versionsInUse());
    } catch (error) {
      this.log.warn({ err: error }, 'unused bundles could not be removed');
    }
  }
}
