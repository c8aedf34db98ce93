// Where the files of this machine lie in a bundle's folder.
//
// They keep their places relative to each other, so that relative paths and Node's search for packages work as they
// do here. The root is the deepest folder that holds them all, so the names of the folders above it do not count.
import { realpathSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import type { ManifestLink, PlannedFile } from '../protocol/index.js';
import { standInFiles } from './host-packages.js';
import { ancestorsOf, commonFolder, isWithin, slashedRelative, statsOf } from './paths.js';
import type { Shipment } from './shipment.js';

/** A node_modules folder in which the module's packages are found, and where it is put. */
interface Mount {
  readonly path: string;
  readonly real: string;
  readonly to: string;
}

/**
 * A node_modules folder that is a link becomes a real one. If the module has only one, that also moves down to the
 * author's files, unless they reach it by a path. So a version does not depend on how packages were installed.
 */
function mountsOf(
  entry: string,
  anchors: readonly string[],
  { files, links, openedPaths }: Shipment,
): Mount[] {
  const shipped = [...files, ...links.keys()];
  const mounts = ancestorsOf(dirname(entry))
    .map((folder) => join(folder, 'node_modules'))
    .filter((path) => statsOf(path)?.isDirectory())
    .map((path) => ({ path, real: realpathSync(path), to: path }))
    .filter(({ real }) => !isWithin(real, entry) && shipped.some((path) => isWithin(real, path)));
  if (mounts.length !== 1) return mounts;
  const [{ path, real }] = mounts;
  if ([...openedPaths].some((opened) => isWithin(real, opened))) return mounts;
  const others = shipped.filter((one) => one !== path && !isWithin(real, one)).map((one) => dirname(one));
  const top = commonFolder(dirname(entry), [...anchors, ...others]);
  return isWithin(dirname(path), top) ? [{ path, real, to: join(top, 'node_modules') }] : mounts;
}

/** The layout of one bundle. `anchors` are folders that must exist in it. */
export class Layout {
  readonly #mounts: Mount[];
  readonly #root: string;

  constructor(
    private readonly entry: string,
    private readonly anchors: readonly string[],
    private readonly shipment: Shipment,
  ) {
    this.#mounts = mountsOf(entry, anchors, shipment);
    const paths = [...shipment.files, ...this.#links().map(([path]) => path)];
    this.#root = commonFolder(dirname(entry), [
      ...anchors,
      ...paths.map((path) => dirname(this.#moved(path))),
    ]);
  }

  /** From the bundle's root. */
  pathOf(path: string): string {
    return slashedRelative(this.#root, this.#moved(path));
  }

  /** From the compiled module, as a relative specifier. */
  fromEntry(path: string): string {
    return `./${slashedRelative(dirname(this.entry), this.#moved(path))}`;
  }

  /** The bundle's files and links. The compiled module lies beside the place of its source. */
  async contents(code: Buffer): Promise<{ entry: string; files: PlannedFile[]; links: ManifestLink[] }> {
    const files = new Map<string, PlannedFile>();
    const add = (file: PlannedFile): unknown => files.set(file.path, file);
    for (const file of this.shipment.files)
      add({ path: this.pathOf(file), content: file, executable: ((statsOf(file)?.mode ?? 0) & 0o100) !== 0 });
    for (const [folder, names] of this.shipment.standIns) {
      const place =
        folder !== '' && isWithin(this.#root, this.#moved(folder)) ? this.pathOf(folder) : 'node_modules';
      for (const name of names) {
        // Another major version of Arrow may lie there already.
        if (files.has(`${place}/${name}/package.json`)) continue;
        for (const [file, text] of Object.entries(await standInFiles(name)))
          add({ path: `${place}/${name}/${file}`, content: Buffer.from(text) });
      }
    }
    let entry = `${this.pathOf(this.entry)}.mjs`;
    while (files.has(entry)) entry += '.mjs';
    add({ path: entry, content: code });

    const filled = new Set([...files.keys()].flatMap((path) => ancestorsOf(path)));
    const links = this.#links()
      .map(([path, target]) => ({ path: this.pathOf(path), target: this.pathOf(target) }))
      .filter(({ path, target }) => filled.has(target) && !filled.has(path));
    // A manifest has no empty folders, but `${__dirname}/../data` needs the one that it starts from.
    for (const folder of this.anchors.slice(1).map((anchor) => this.pathOf(anchor)))
      if (!filled.has(folder)) add({ path: `${folder}/.keep`, content: Buffer.alloc(0) });
    return { entry, files: [...files.values()], links };
  }

  /** Those that lead to something that ships, but for the mounts. */
  #links(): [path: string, target: string][] {
    const filled = new Set([...this.shipment.files].flatMap((file) => [file, ...ancestorsOf(dirname(file))]));
    return [...this.shipment.links].filter(
      ([path, target]) => filled.has(target) && !this.#mounts.some((mount) => mount.path === path),
    );
  }

  #moved(path: string): string {
    const mount = this.#mounts.find(({ real }) => isWithin(real, path));
    return mount ? join(mount.to, relative(mount.real, path)) : path;
  }
}
