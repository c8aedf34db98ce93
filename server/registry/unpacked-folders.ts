// The real folders in which workers run bundles of format 2. They are made from the stored files when a worker
// needs them, and hold nothing that must be kept.
import { constants, mkdirSync, readlinkSync, symlinkSync } from 'node:fs';
import { copyFile, mkdir, readdir, rm } from 'node:fs/promises';
import { dirname, join, relative } from 'node:path';
import { VERSION_PATTERN, foldersOf, type Manifest, type ManifestFile } from '../protocol/index.js';
import { writeBoundary } from './boundary.js';
import { clearFolder } from './durable-file.js';
import { isSameStamp, stampOf, lstatOf, type Stamp } from './file-stamps.js';
import { modeFor, tryChmod, type FileStore } from './file-store.js';
import { forEachInSlices } from './time-slices.js';

interface Unpacked {
  /** The stamps of the files that are copies, by path. */
  readonly copies: Map<string, Stamp | undefined>;
  /** The last of the steps that change the folder, which run one at a time. */
  lastStep: Promise<unknown>;
  isWanted: boolean;
}

const remove = (path: string): Promise<void> => rm(path, { recursive: true, force: true });

async function filesUnder(folder: string, found: string[] = []): Promise<string[]> {
  for (const entry of await readdir(folder, { withFileTypes: true }).catch(() => [])) {
    if (entry.isDirectory()) await filesUnder(join(folder, entry.name), found);
    else found.push(join(folder, entry.name));
  }
  return found;
}

/** One folder for each version that is in use, whose files are hard links to the stored ones, or else copies. */
export class UnpackedFolders {
  readonly #versions = new Map<string, Unpacked>();

  constructor(
    private readonly folder: string,
    private readonly files: FileStore,
  ) {}

  /** Where the root of this version is, or would be. */
  rootOf(version: string): string {
    return join(this.folder, version, 'root');
  }

  /** Removes what an earlier server left, with whatever its functions wrote there. */
  clear(): Promise<void> {
    return clearFolder(this.folder, VERSION_PATTERN, (path) => this.#remove(path));
  }

  /** Makes the version's folder, or mends what is amiss in it. Its stored files must have just been checked. */
  unpack(version: string, manifest: Manifest): Promise<void> {
    const unpacked = this.#versions.get(version) ?? {
      copies: new Map(),
      lastStep: Promise.resolve(),
      isWanted: true,
    };
    this.#versions.set(version, unpacked);
    unpacked.isWanted = true;
    return this.#inTurn(unpacked, () => this.#unpack(this.rootOf(version), manifest, unpacked));
  }

  /** Removes the folders of all the other versions. */
  async keepOnly(versions: ReadonlySet<string>): Promise<void> {
    const removals = [...this.#versions].map(async ([version, unpacked]) => {
      if (versions.has(version)) return;
      unpacked.isWanted = false;
      await this.#inTurn(unpacked, async () => {
        if (!unpacked.isWanted) await this.#remove(join(this.folder, version));
        if (!unpacked.isWanted && this.#versions.get(version) === unpacked) this.#versions.delete(version);
      });
    });
    await Promise.all(removals);
  }

  #inTurn(unpacked: Unpacked, step: () => Promise<void>): Promise<void> {
    const result = unpacked.lastStep.then(step);
    unpacked.lastStep = result.catch(() => undefined);
    return result;
  }

  async #remove(path: string): Promise<void> {
    await this.files.unlink(await filesUnder(path));
    await remove(path);
  }

  async #unpack(root: string, manifest: Manifest, { copies }: Unpacked): Promise<void> {
    await mkdir(root, { recursive: true, mode: 0o700 });
    await writeBoundary(dirname(root));
    await forEachInSlices(foldersOf(manifest), async (folder) => {
      const path = join(root, folder);
      const found = lstatOf(path);
      if (found?.isDirectory()) return;
      if (found) await remove(path);
      mkdirSync(path);
    });
    await forEachInSlices(manifest.files, (file) => this.#place(file, join(root, file.path), copies));
    await forEachInSlices(manifest.links, async (link) => {
      const path = join(root, link.path);
      const target = relative(dirname(path), join(root, link.target)) || '.';
      const found = lstatOf(path);
      if (found?.isSymbolicLink() && readlinkSync(path) === target) return;
      if (found) await remove(path);
      symlinkSync(target, path);
    });
  }

  async #place(file: ManifestFile, path: string, copies: Unpacked['copies']): Promise<void> {
    const found = lstatOf(path);
    const stamp = stampOf(found);
    const hasLostMode = file.executable && found !== undefined && (found.mode & 0o100n) === 0n;
    if (isSameStamp(stamp, copies.get(path)) || (this.files.isLink(file, stamp) && !hasLostMode)) return;
    if (found) await remove(path);
    if (this.files.link(file, path)) return;
    await copyFile(this.files.pathOf(file.sha256), path, constants.COPYFILE_FICLONE);
    tryChmod(path, modeFor(file.executable));
    copies.set(path, stampOf(lstatOf(path)));
  }
}
