// Gathers the files of this machine that a module needs beside its compiled code.
//
// A file of code brings what it refers to. A package brings all its files as soon as one of them looks at the disk
// around it, and all its declared dependencies as soon as one loads code in a way that cannot be followed.
import { lstatSync, readFileSync, readdirSync, realpathSync } from 'node:fs';
import { createRequire, isBuiltin } from 'node:module';
import { basename, dirname, isAbsolute, join, resolve } from 'node:path';
import { BUNDLE_TARGET, type Platform } from '../protocol/index.js';
import { isScript } from './build-options.js';
import { hostPackageOf, type HostPackage } from './host-packages.js';
import { isForOtherPlatforms, platformInName } from './native.js';
import { declaredDependencies, findInstalled, installedRootOf, packageNameOf } from './packages.js';
import { packageScopeOf, readPackageJson } from './packages.js';
import { isWithin, shortPath, slashedRelative, statsOf } from './paths.js';
import { plainCode } from './plain-code.js';
import { ReferenceFinder, type ModuleReference, type References } from './references.js';
import type { SourceFile } from './scan.js';
import { privatePartOf } from './secrets.js';
import { loadsAddOn, loadsByComputedName, quotedTexts, startsPrograms, usesOwnLocation } from './traits.js';

/** What a package has for its developers. Each kind is left out unless the package's code mentions it. */
const EXTRAS: readonly (readonly [path: RegExp, mention: RegExp])[] = [
  [/\.d\.[cm]?ts$/, /\.d\.ts["'`]/],
  [/\.([cm]?[jt]s|css)\.map$/, /\.js\.map["'`]/],
  [/(^|\/)(readme|changelog|changes|history|contributing)[^/]*\.(md|markdown)$/i, /\.md["'`]/],
  ...['tests?', '__tests__', 'examples?', 'docs?', 'benchmarks?', 'coverage', '\\.github'].map(
    (folder) => [new RegExp(`^${folder}/`), new RegExp(`["'\`/]${folder}["'\`/]`)] as const,
  ),
];

/** How much of a package ships, and what its code has shown so far. */
interface ShippedPackage {
  readonly isForeign: boolean;
  /** Whether its code was traced. If not, nothing is known of what it mentions. */
  isTraced: boolean;
  isWhole: boolean;
  hasDependencies: boolean;
  readonly mentions: Set<RegExp>;
}

/** What a shipment is for. */
export interface Destination {
  readonly entry: string;
  readonly workingDirectory: string;
  readonly platforms: readonly Platform[];
}

/** The files, links and stand-ins to ship. Paths are those of this machine, with no link among their folders. */
export class Shipment {
  readonly files = new Set<string>();
  /** From a link to the real path of its target. */
  readonly links = new Map<string, string>();
  /** From the folder of a stand-in, or '' if the package is not installed, to the packages. */
  readonly standIns = new Map<string, Set<HostPackage>>();
  /** Files that the author's code reaches by a path, and not as a module. */
  readonly openedPaths = new Set<string>();
  readonly warnings = new Set<string>();
  readonly #packages = new Map<string, ShippedPackage>();
  /** Roots of packages that lie outside node_modules. */
  readonly #linkedRoots = new Set<string>();
  readonly #traced = new Set<string>();
  readonly #walked = new Set<string>();
  readonly #pending: (() => Promise<void>)[] = [];
  readonly #finder: ReferenceFinder;

  constructor(private readonly destination: Destination) {
    this.#finder = new ReferenceFinder(destination.workingDirectory);
  }

  /** The roots of the packages of which anything ships. */
  get packageRoots(): string[] {
    return [...this.#packages].flatMap(([root, { isForeign }]) => (isForeign ? [] : root));
  }

  /** Whether Node may load code of this package from the bundle's folder. */
  hasCodeOf(root: string): boolean {
    const shipped = this.#packages.get(root);
    return shipped !== undefined && (shipped.isTraced || shipped.isWhole);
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
    this.#pending.push(async () => {
      const found = await this.#finder.inOwnFile(path, code);
      this.#addOwnReferences(path, code, {
        ...found,
        modules: found.modules.filter((one) => !isCompiled(one)),
      });
      // It may be the file that its own threads run.
      if (
        startsPrograms(code) &&
        /(__filename|import\.meta\.(url|filename))\b/.test(code) &&
        /isMainThread|process\.(send|argv)/.test(code)
      )
        this.#addFile(path);
    });
  }

  /** Adds a module that `importer` asks Node for, and all that it needs. */
  addModule(importer: string, { specifier, targets }: Omit<ModuleReference, 'isRequire'>): void {
    if (isBuiltin(specifier)) return;
    const name = packageNameOf(specifier);
    if (name !== undefined && hostPackageOf(specifier)) return this.#addDependency(name, dirname(importer));
    const way =
      name === undefined ? resolve(dirname(importer), specifier) : findInstalled(name, dirname(importer));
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
    if (installedRootOf(path) === path && !basename(path).startsWith('@')) {
      this.#noteRoot(real);
      this.#addWhole(real, { withDependencies: true });
    }
    // Asked for by name, node_modules is a folder like any other.
    this.#addFolder(real, { trace: !installedRootOf(join(real, 'x')) });
  }

  /** Follows all references. More can be added afterwards, and followed by another call. */
  async settle(): Promise<void> {
    while (this.#pending.length > 0) await Promise.all(this.#pending.splice(0, 64).map((step) => step()));
  }

  /** Adds the files of whole packages. It comes last, when all that their code mentions is known. */
  finish(): void {
    for (const [root, { isWhole, isTraced, isForeign, mentions }] of this.#packages) {
      if (!isWhole || isForeign) continue;
      // Code that was not traced may mention any folder, but surely needs no types, maps or read-mes.
      const unneeded = EXTRAS.filter(
        ([, mention], index) => (isTraced || index < 3) && !mentions.has(mention),
      );
      const isNeeded = (path: string): boolean =>
        !unneeded.some(([extra]) => extra.test(slashedRelative(root, path)));
      this.#addFolder(root, { trace: false, isNeeded });
    }
  }

  /** The real path, with a note of each link on the way. */
  #follow(path: string): string {
    if (dirname(path) === path) return path;
    const here = join(this.#follow(dirname(path)), basename(path));
    if (!lstatSync(here).isSymbolicLink()) return here;
    const real = this.links.get(here) ?? realpathSync(here);
    this.links.set(here, real);
    return real;
  }

  #noteRoot(root: string): void {
    if (!installedRootOf(root) && !isWithin(root, this.destination.entry)) this.#linkedRoots.add(root);
  }

  #rootOf(path: string): string | undefined {
    return installedRootOf(path) ?? [...this.#linkedRoots].find((root) => isWithin(root, path));
  }

  #enter(root: string): ShippedPackage {
    const known = this.#packages.get(root);
    if (known) return known;
    const json = readPackageJson(root);
    const isForeign = isForOtherPlatforms(json, this.destination.platforms);
    const shipped = {
      isForeign,
      isTraced: false,
      isWhole: false,
      hasDependencies: false,
      mentions: new Set<RegExp>(),
    };
    this.#packages.set(root, shipped);
    if (isForeign) return shipped;
    if (statsOf(join(root, 'package.json'))) this.files.add(join(root, 'package.json'));
    // The packages that hold its binaries, of which the tracer would find this machine's at best.
    for (const name of Object.keys(json.optionalDependencies ?? {}))
      if (platformInName(name)) this.#addDependency(name, root);
    return shipped;
  }

  #addWhole(root: string, { withDependencies }: { withDependencies: boolean }): void {
    const shipped = this.#enter(root);
    shipped.isWhole = true;
    if (!withDependencies || shipped.hasDependencies || shipped.isForeign) return;
    shipped.hasDependencies = true;
    for (const name of declaredDependencies(readPackageJson(root))) this.#addDependency(name, root);
  }

  /** Adds a package of which any file may be loaded. */
  #addDependency(name: string, from: string): void {
    const installed = findInstalled(name, from);
    const host = hostPackageOf(name);
    // A package that was made for another Arrow keeps its own.
    const isOtherArrow = (folder: string): boolean =>
      host === 'apache-arrow' &&
      installedRootOf(from) !== undefined &&
      parseInt(readPackageJson(folder).version ?? '') !== BUNDLE_TARGET.arrow;
    if (host && !(installed && isOtherArrow(installed))) {
      const isNested =
        installed !== undefined && !isWithin(dirname(dirname(installed)), this.destination.entry);
      const folder = isNested ? this.#follow(dirname(installed)) : '';
      this.standIns.set(folder, (this.standIns.get(folder) ?? new Set<HostPackage>()).add(host));
    } else if (installed !== undefined) {
      const root = this.#follow(installed);
      this.#noteRoot(root);
      if (!isWithin(root, this.destination.entry)) this.#addWhole(root, { withDependencies: true });
    }
  }

  #addUnlessPrivate(path: string, referrer: string, { isModule = false } = {}): void {
    if (!statsOf(path)) return;
    const from = dirname(referrer);
    const hidden = privatePartOf(path, from) ?? privatePartOf(realpathSync(path), from);
    if (hidden !== undefined) return this.#withhold(hidden);
    const real = this.#follow(path);
    if (statsOf(real)?.isDirectory()) this.#addFolder(real, { trace: !installedRootOf(real) });
    else this.#addFile(real, { isModule });
  }

  #withhold(path: string): void {
    if (installedRootOf(path) || /^\.(git|DS_Store|flight-udf)$/.test(basename(path))) return;
    this.warnings.add(
      `${shortPath(path)} looks private, so it was left out. Give secrets as settings, with --env or --env-file; ` +
        'to ship a file all the same, name it with --include',
    );
  }

  #addFolder(folder: string, options: { trace: boolean; isNeeded?: (path: string) => boolean }): void {
    const key = `${options.isNeeded ? 'part' : 'all'} ${folder}`;
    if (this.#walked.has(key)) return;
    this.#walked.add(key);
    for (const entry of readdirSync(folder, { withFileTypes: true })) {
      const path = join(folder, entry.name);
      const stats = entry.isSymbolicLink() ? statsOf(path) : entry;
      if (
        !stats ||
        (entry.name === 'node_modules' && !folder.includes('node_modules')) ||
        options.isNeeded?.(path) === false
      )
        continue;
      if (entry.name === 'node_modules' && options.isNeeded) continue;
      const target = entry.isSymbolicLink() ? realpathSync(path) : undefined;
      if (privatePartOf(path, folder) ?? (target && privatePartOf(target, folder))) {
        this.#withhold(path);
        continue;
      }
      if (target) this.links.set(path, target);
      // A link to a folder above would bring all that lies there.
      if (stats.isDirectory() && !(target && isWithin(target, folder)))
        this.#addFolder(target ?? path, options);
      else if (stats.isFile() && options.trace) this.#addFile(target ?? path);
      else if (stats.isFile()) this.files.add(target ?? path);
    }
  }

  #addFile(file: string, { isModule = false } = {}): void {
    const root = this.#rootOf(file);
    const shipped = root === undefined ? undefined : this.#enter(root);
    if (shipped?.isForeign) return;
    this.files.add(file);
    if (root !== undefined && file.endsWith('.node')) this.#addWhole(root, { withDependencies: false });
    const isCode = isScript(file) || (isModule && !basename(file).includes('.'));
    if (!isCode || /\.d\.[cm]?ts$/.test(file) || this.#traced.has(file)) return;
    this.#traced.add(file);
    const scope = packageScopeOf(file);
    if (scope !== undefined) this.files.add(join(scope, 'package.json'));
    this.#pending.push(() => this.#trace(file, root));
  }

  async #trace(file: string, root: string | undefined): Promise<void> {
    const code = await plainCode(file, readFileSync(file, 'utf8'));
    if (root !== undefined) this.#judgePackage(root, code);
    if (!installedRootOf(file))
      return this.#addOwnReferences(file, code, await this.#finder.inOwnFile(file, code));
    const { modules, paths, waypoints } = await this.#finder.inPackageFile(file, code);
    for (const module of modules) this.addModule(file, module);
    // What a package looks for in the project, as dotenv does, is not for it to take along.
    for (const path of [...paths, ...waypoints].filter(
      (one) => installedRootOf(one) && statsOf(one)?.isFile(),
    ))
      this.#addUnlessPrivate(path, file);
  }

  #judgePackage(root: string, code: string): void {
    const shipped = this.#enter(root);
    shipped.isTraced = true;
    for (const [, mention] of EXTRAS) if (mention.test(code)) shipped.mentions.add(mention);
    const withDependencies = loadsByComputedName(code) || (startsPrograms(code) && usesOwnLocation(code));
    if (withDependencies || usesOwnLocation(code) || loadsAddOn(code))
      this.#addWhole(root, { withDependencies });
  }

  #addOwnReferences(file: string, code: string, { modules, paths, waypoints }: References): void {
    for (const module of modules) this.addModule(file, module);
    for (const path of waypoints) {
      if (lstatSync(path).isSymbolicLink()) this.#follow(path);
      else if (modules.some(({ targets }) => targets.some((target) => isWithin(dirname(path), target))))
        this.#addUnlessPrivate(path, file);
    }
    for (const path of paths.filter((one) => statsOf(one))) {
      this.openedPaths.add(realpathSync(path));
      this.#addUnlessPrivate(path, file);
    }
    if (/readdir(Sync)?\((__dirname|import\.meta\.dirname)[,)]/.test(code))
      this.#addListedFolder(dirname(file));
    if (loadsByComputedName(code)) for (const text of quotedTexts(code)) this.#addIfModule(text, file);
  }

  /** A listing that lacks files gives no error, so the author must hear of it. */
  #addListedFolder(folder: string): void {
    if (!isWithin(folder, this.destination.workingDirectory)) return this.#addFolder(folder, { trace: true });
    this.warnings.add(
      `the code lists the folder ${shortPath(folder)}, which does not ship whole: name the files that it needs with --include`,
    );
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
