// The bundles' files in the data folder.
import { readFile, readdir, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { versionOf } from '../protocol/index.js';
import { storageError, writeDurably } from './durable-file.js';

const BUNDLE_NAME = /^([0-9a-f]{16})\.mjs$/;
const UPLOAD_LIFETIME_MS = 60 * 60 * 1000;

/** The folder of bundles, each named by its hash. The caller runs `add` and `removeUnused` one at a time. */
export class BundleStore {
  readonly #damaged = new Set<string>();
  /** When each upload that no change refers to yet expires, by version. */
  readonly #uploads = new Map<string, number[]>();

  constructor(private readonly folder: string) {}

  /** Where the bundle of this version is, or would be, stored. */
  pathOf(version: string): string {
    return join(this.folder, `${version}.mjs`);
  }

  /** Whether `verify` found the file missing or changed, and `add` has not stored it since. */
  isDamaged(version: string): boolean {
    return this.#damaged.has(version);
  }

  /** The bundle, or nothing if its file is missing or does not match its hash. */
  async read(version: string): Promise<Buffer | undefined> {
    const bundle = await readFile(this.pathOf(version)).catch(() => undefined);
    return bundle && versionOf(bundle) === version ? bundle : undefined;
  }

  /** Checks a bundle's file against its hash, and remembers the result for `isDamaged`. */
  async verify(version: string): Promise<void> {
    if (await this.read(version)) this.#damaged.delete(version);
    else this.#damaged.add(version);
  }

  /** Stores the bundle, over a damaged copy if need be, and keeps it from `removeUnused` until `forgetUpload`. */
  async add(bundle: Buffer): Promise<{ version: string; repaired: boolean }> {
    const version = versionOf(bundle);
    try {
      if (!(await this.read(version))) await writeDurably(this.pathOf(version), bundle);
    } catch (error) {
      throw storageError('the server could not store the bundle, and nothing changed', error);
    }
    this.#uploads.set(version, [...(this.#uploads.get(version) ?? []), Date.now() + UPLOAD_LIFETIME_MS]);
    return { version, repaired: this.#damaged.delete(version) };
  }

  /** Lifts the protection that one `add` gave. */
  forgetUpload(version: string): void {
    this.#uploads.get(version)?.shift();
  }

  /** Deletes each bundle that is neither in use nor a recent upload. */
  async removeUnused(inUse: ReadonlySet<string>): Promise<void> {
    for (const [version, expiries] of this.#uploads) {
      if (!expiries.some((expiry) => expiry > Date.now())) this.#uploads.delete(version);
    }
    for (const version of await this.versions()) {
      if (inUse.has(version) || this.#uploads.has(version)) continue;
      await rm(this.pathOf(version), { force: true });
      this.#damaged.delete(version);
    }
  }

  /** The versions that have a file, damaged or not. */
  async versions(): Promise<string[]> {
    return (await readdir(this.folder)).flatMap((name) => BUNDLE_NAME.exec(name)?.[1] ?? []);
  }
}
