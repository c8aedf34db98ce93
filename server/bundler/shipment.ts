// Gathers the files of this machine that a module needs beside its compiled code. Each file of code brings what
// references.ts finds in it, and shipped-package.ts says when a package must bring more.
import { lstatSync, readFileSync, readdirSync, realpathSync } from 'node:fs';
import { createRequire, isBuiltin } from 'node:module';
import { basename, dirname, isAbsolute, join, resolve } from 'node:path';
import { BUNDLE_TARGET, type Platform } from '../protocol/index.js';
import { isScript } from './build-options.js';
import { hostPackageOf, type HostPackage } from './host-packages.js';
import { isForOtherPlatforms, platformInName } from './native.js';
import {
  declaredDependencies,
  findInstalled,
  installedRootOf,
  packageNameOf,
  packageScopeOf,
  readPackageJson,
} from './packages.js';
import { isWithin, shortPath, statsOf } from './paths.js';
import { plainCode } from './plain-code.js';
import { quotedModules } from './quoted-paths.js';
import { ReferenceFinder, type ModuleReference, type OwnReferences } from './references.js';
import type { SourceFile } from './scan.js';
import { privatePartOf } from './secrets.js';
import { Extent, ShippedPackage } from './shipped-package.js';
import { listsFolders, listsOwnFolder, loadsByComputedName, runsItself } from './traits.js';

/** Enough to keep esbuild busy, without holding every file in memory. */
const FILES_AT_ONCE = 64;
const MAX_NAMED = 5;

/** What a shipment is for. */
export interface Destination {
  readonly entry: string;
  readonly workingDirectory: string;
  readonly platforms: readonly Platform[];
  /** The author's compiled files that ask where they are. Any other may hold a path that one of them opens. */
  readonly located: ReadonlySet<string>;
  readonly included: readonly string[];
}

/** The files, links and stand-ins to ship. Paths are those of this machine, with no link among their folders. */
export class Shipment {
  readonly files = new Set<string>();
  /** From a link to the real path of its target. */
  readonly links = new Map<string, string>();
  /** The host packages that shipped code imports, by the node_modules in which it looks. '' is the bundle's topmost. */
  readonly standIns = new Map<string, Set<HostPackage>>();
  /** What the author's code reaches by a path, and not as a module. */
  readonly openedPaths = new Set<string>();
  readonly warnings = new Set<string>();
  /** By root. A package for other platforms has no value. */
  readonly #packages = new Map<string, ShippedPackage | undefined>();
  /** Roots of packages that lie outside node_modules. */
  readonly #linkedRoots = new Set<string>();
  readonly #traced = new Set<string>();
  readonly #pending: (() => Promise<void>)[] = [];
  readonly #finder: ReferenceFinder;

  constructor(private readonly destination: Destination) {
    this.#finder = new ReferenceFinder(destination.workingDirectory);
  }

  /** The roots of the packages of which anything ships. */
  get packageRoots(): string[] {
    return [...this.#packages.values()].flatMap((shipped) => shipped?.root ?? []);
  }

  /** Whether Node may load code of this package from the bundle's folder. */
  hasCodeOf(root: string): boolean {
    return this.#packages.get(root)?.hasCode ?? false;
  }

  /** Whether Node may load this file of the author's from the bundle's folder. */
  hasModule(file: string): boolean {
    return this.#traced.has(file);
  }

  /** Adds what a compiled file of the author's needs while it runs. Its fixed imports are the compiler's business. */
  addNeedsOf({ path, imports }: SourceFile, code: string, compiled: ReadonlyMap<string, unknown>): void {
    const isCompiled = ({ specifier, isRequire }: ModuleReference): boolean =>
      (isAbsolute(specifier) && compiled.has(specifier)) ||
      imports.some((one) => one.specifier === specifier && (one.kind === 'require-call') === isRequire);
    if (runsItself(code)) this.#addFile(path);
    this.#pending.push(async () => {
      const found = await this.#finder.inOwnFile(path, code, [...this.destination.located].map(dirname));
      this.#addOwnReferences(path, code, {
        ...found,
        modules: found.modules.filter((one) => !isCompiled(one)),
      });
    });
  }

  /** Adds a module that `importer` asks Node for, and all that it needs. */
  addModule(importer: string, { specifier, targets }: Omit<ModuleReference, 'isRequire'>): void {
    if (isBuiltin(specifier)) return;
    const from = dirname(importer);
    const name = packageNameOf(specifier);
    if (name !== undefined && hostPackageOf(specifier)) return this.#addDependency(name, from);
    const way = name === undefined ? resolve(from, specifier) : findInstalled(name, from);
    if (way !== undefined && targets.length > 0 && statsOf(way)) {
      const real = this.#follow(way);
      if (name !== undefined) this.#noteRoot(real);
    }
    for (const target of targets) this.#addUnlessPrivate(target, importer, { isModule: true });
  }

  /** Adds a file or folder that `--include` names. A file is taken whatever it is. */
  include(path: string): void {
    const real = this.#follow(path);
    this.openedPaths.add(real);
    if (!statsOf(real)?.isDirectory()) return this.#addFile(real);
    // The folder node_modules, and that of a scope, hold packages.
    if (/(^|[\\/])node_modules([\\/]@[^\\/]+)?$/.test(path)) {
      const names = readdirSync(path).filter((name) => !name.startsWith('.') && statsOf(join(path, name)));
      return names.forEach((name) => this.include(join(path, name)));
    }
    if (installedRootOf(path) === path) {
      this.#noteRoot(real);
      this.#extend(real, Extent.withDependencies);
    }
    this.#addFolder(real, { withHidden: true });
  }

  /** Follows all references. More can be added afterwards, and followed by another call. */
  async settle(): Promise<void> {
    while (this.#pending.length > 0)
      await Promise.all(this.#pending.splice(0, FILES_AT_ONCE).map((step) => step()));
  }

  /** Adds the files of whole packages. It comes last, when all that their code mentions is known. */
  finish(): void {
    for (const shipped of this.#packages.values()) {
      if (!shipped || shipped.extent === Extent.traced) continue;
      for (const file of this.#filesIn(shipped.root, (path) => shipped.needs(path))) this.files.add(file);
    }
  }

  /** The real path, with a note of each link on the way. */
  #follow(path: string): string {
    if (dirname(path) === path || this.files.has(path)) return path;
    const here = join(this.#follow(dirname(path)), basename(path));
    if (!lstatSync(here).isSymbolicLink()) return here;
    const real = this.links.get(here) ?? realpathSync(here);
    this.links.set(here, real);
    return real;
  }

  #noteRoot(root: string): void {
    if (!installedRootOf(root) && !isWithin(root, this.destination.entry)) this.#linkedRoots.add(root);
  }

  #enter(root: string): ShippedPackage | undefined {
    if (this.#packages.has(root)) return this.#packages.get(root);
    const json = readPackageJson(root);
    const shipped = isForOtherPlatforms(json, this.destination.platforms)
      ? undefined
      : new ShippedPackage(root);
    this.#packages.set(root, shipped);
    if (!shipped) return undefined;
    if (statsOf(join(root, 'package.json'))) this.files.add(this.#follow(join(root, 'package.json')));
    // The packages that hold its binaries, of which the tracer would find this machine's at best.
    for (const name of Object.keys(json.optionalDependencies ?? {}))
      if (platformInName(name)) this.#addDependency(name, root);
    return shipped;
  }

  #extend(root: string, extent: Extent): void {
    const shipped = this.#enter(root);
    if (!shipped || shipped.extent >= extent) return;
    shipped.extent = extent;
    if (extent === Extent.withDependencies)
      for (const name of declaredDependencies(readPackageJson(root))) this.#addDependency(name, root);
  }

  /** Adds a package of which any file may be loaded. */
  #addDependency(name: string, from: string): void {
    const { entry } = this.destination;
    const installed = findInstalled(name, from);
    const host = hostPackageOf(name);
    // A package that was made for another Arrow keeps its own.
    const isOtherArrow = (folder: string): boolean =>
      host === 'apache-arrow' &&
      installedRootOf(from) !== undefined &&
      parseInt(readPackageJson(folder).version ?? '') !== BUNDLE_TARGET.arrow;
    if (host && !(installed && isOtherArrow(installed))) {
      const isNested = installed !== undefined && !isWithin(dirname(dirname(installed)), entry);
      const folder = isNested ? this.#follow(dirname(installed)) : '';
      this.standIns.set(folder, (this.standIns.get(folder) ?? new Set<HostPackage>()).add(host));
    } else if (installed !== undefined) {
      const root = this.#follow(installed);
      this.#noteRoot(root);
      if (!isWithin(root, entry)) this.#extend(root, Extent.withDependencies);
    }
  }

  #addUnlessPrivate(path: string, referrer: string, { isModule = false } = {}): void {
    if (!statsOf(path) || this.#withholds(path, dirname(referrer))) return;
    const real = this.#follow(path);
    if (statsOf(real)?.isDirectory()) this.#addFolder(real);
    else if (statsOf(real)?.isFile()) this.#addFile(real, { isModule });
  }

  #withholds(path: string, from: string): boolean {
    const real = realpathSync.native(path);
    const hidden = privatePartOf(path, from) ?? (real === path ? undefined : privatePartOf(real, from));
    if (hidden === undefined) return false;
    if (!installedRootOf(hidden) && !/^\.(git|DS_Store|flight-udf)$/.test(basename(hidden))) {
      this.warnings.add(
        `${shortPath(hidden)} looks private, so it was left out. Give secrets as settings, with --env or --env-file; ` +
          'to ship a file all the same, name it with --include',
      );
    }
    return true;
  }

  /** The real paths of the files below a folder. Links are followed, but for those that lead back up. */
  *#filesIn(
    folder: string,
    isWanted: (path: string) => boolean,
    way: readonly string[] = [folder],
  ): Generator<string> {
    for (const entry of readdirSync(folder, { withFileTypes: true })) {
      const path = join(folder, entry.name);
      const stats = entry.isSymbolicLink() ? statsOf(path) : entry;
      if (!stats || !isWanted(path) || this.#withholds(path, folder)) continue;
      const real = entry.isSymbolicLink() ? this.#follow(path) : path;
      if (stats.isFile()) yield real;
      else if (stats.isDirectory() && !way.some((one) => isWithin(real, one)))
        yield* this.#filesIn(real, isWanted, [...way, real]);
    }
  }

  /** The author's scripts in it bring what they need. */
  #addFolder(folder: string, { withHidden = false } = {}): void {
    const unwanted = withHidden ? /^node_modules$/ : /^(node_modules$|\.)/;
    for (const file of this.#filesIn(folder, (path) => !unwanted.test(basename(path)))) {
      if (installedRootOf(file)) this.files.add(file);
      else this.#addFile(file);
    }
  }

  #addFile(file: string, { isModule = false } = {}): void {
    const root = installedRootOf(file) ?? [...this.#linkedRoots].find((one) => isWithin(one, file));
    if (root !== undefined && !this.#enter(root)) return;
    this.files.add(file);
    if (root !== undefined) this.#enter(root)?.note(file);
    // Its shared libraries may lie anywhere in the package.
    if (root !== undefined && file.endsWith('.node')) this.#extend(root, Extent.whole);
    const isCode = isScript(file) || (isModule && !basename(file).includes('.'));
    if (!isCode || /\.d\.[cm]?ts$/.test(file) || this.#traced.has(file)) return;
    this.#traced.add(file);
    const scope = packageScopeOf(file);
    if (scope !== undefined) this.files.add(this.#follow(join(scope, 'package.json')));
    this.#pending.push(() => this.#trace(file, root === undefined ? undefined : this.#enter(root)));
  }

  async #trace(file: string, shipped: ShippedPackage | undefined): Promise<void> {
    const code = await plainCode(file, readFileSync(file, 'utf8'));
    if (shipped) this.#extend(shipped.root, shipped.read(code));
    if (!installedRootOf(file))
      return this.#addOwnReferences(file, code, await this.#finder.inOwnFile(file, code, []));
    const { modules, paths, waypoints } = await this.#finder.inPackageFile(file, code);
    for (const module of modules) this.addModule(file, module);
    // What a package looks for in the project, as dotenv does, is not for it to take along.
    for (const path of [...paths, ...waypoints])
      if (installedRootOf(path) && !this.#traced.has(path) && statsOf(path)?.isFile())
        this.#addUnlessPrivate(path, file);
  }

  #addOwnReferences(file: string, code: string, found: OwnReferences): void {
    const { modules, paths, waypoints, guessed, takesFolder } = found;
    for (const module of modules) this.addModule(file, module);
    for (const path of waypoints) {
      if (lstatSync(path).isSymbolicLink()) this.#follow(path);
      else if (modules.some(({ targets }) => targets.some((target) => isWithin(dirname(path), target))))
        this.#addUnlessPrivate(path, file);
    }
    // A link to a folder above would bring the whole project.
    for (const path of paths.filter((one) => statsOf(one) && !isWithin(realpathSync(one), file))) {
      this.openedPaths.add(realpathSync(path));
      this.#addUnlessPrivate(path, file);
    }
    const { workingDirectory, included } = this.destination;
    if (listsOwnFolder(code) && !isWithin(dirname(file), workingDirectory)) {
      this.#addFolder(dirname(file));
    } else if (listsOwnFolder(code) || (listsFolders(code) && !takesFolder && included.length === 0)) {
      // A listing that lacks files gives no error, so the author must hear of it.
      this.warnings.add(
        `${shortPath(file)} lists a folder, and will see only what ships: name the files that it needs with --include`,
      );
    }
    const taken = guessed.filter((path) => this.files.has(path)).map(shortPath);
    if (taken.length > 0) {
      const more = taken.length > MAX_NAMED ? ` and ${taken.length - MAX_NAMED} more` : '';
      this.warnings.add(
        `${shortPath(file)} builds a path that may mean ${taken.slice(0, MAX_NAMED).join(', ')}${more}, so these ship. ` +
          'Keep the files that it means in a folder of their own',
      );
    }
    if (loadsByComputedName(code)) for (const text of quotedModules(code)) this.#addIfModule(text, file);
  }

  /** In a file that computes the names of modules, any quoted text may be one. */
  #addIfModule(text: string, file: string): void {
    const name = packageNameOf(text);
    if (name !== undefined && !isBuiltin(text)) return this.#addDependency(name, dirname(file));
    if (!/^\.\.?\/.*\w$/.test(text)) return;
    try {
      this.addModule(file, { specifier: text, targets: [createRequire(file).resolve(text)] });
    } catch {
      // It names no module.
    }
  }
}
