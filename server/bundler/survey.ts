// Sorts the code of a module into three kinds: the author's, which is compiled; packages that are safe to compile
// with it; and packages that must ship as their own files.
import { readFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { isScript } from './build-options.js';
import { isDeclaredEsm, isNodeLoadable, packageNameOf, readPackageJson } from './packages.js';
import { isWithin } from './paths.js';
import { scan, type Import, type Scan, type SourceFile } from './scan.js';
import { isStrict, loadsAddOn, loadsByComputedName, opensFiles, usesOwnLocation } from './traits.js';

/** An import that leads into another package. */
export type PackageImport = Import & { readonly target: string; readonly foreignRoot: string };

/** A file of a package that can be compiled into the bundle. */
export interface PackageFile extends SourceFile {
  readonly root: string;
}

/** The author's code, and the packages that it imports. */
export interface Survey {
  /** This includes packages that only a compiler can load, such as a workspace's TypeScript. */
  readonly own: Scan;
  /** For each import of a package, all the files behind it, or nothing if any of them is unsafe to compile. */
  readonly packages: ReadonlyMap<PackageImport, readonly PackageFile[] | undefined>;
}

const packageImports = ({ files }: Scan): PackageImport[] =>
  [...files.values()]
    .flatMap(({ imports }) => imports)
    .filter((one): one is PackageImport => one.foreignRoot !== undefined);

/** Node wants an ES module to spell out a file's name, and to say that JSON is JSON. */
function onlyCompilerResolves({
  importer,
  specifier,
  kind,
  target,
  foreignRoot,
  hasAttributes,
}: Import): boolean {
  if (target === undefined) return false;
  if (kind !== 'import-statement') return target.endsWith('.txt');
  if (!isNodeLoadable(target) || (target.endsWith('.json') && !hasAttributes)) return true;
  if (specifier.startsWith('.')) return resolve(dirname(importer), specifier) !== target;
  const subpath = specifier.slice(packageNameOf(specifier)?.length ?? Infinity);
  if (foreignRoot === undefined || subpath === '') return false;
  return join(foreignRoot, subpath) !== target && readPackageJson(foreignRoot).exports === undefined;
}

const NAMED_IMPORT = /\{[^{}]*\}\s*from\s*["']([^"']+)["']/g;
const EXPORTS_THAT_NODE_SEES =
  /\bexports\.\w+\s*=[^=]|\bmodule\.exports\s*=\s*(\{|require\b)|\(exports,|^export\b/m;

/** Whether it imports names from CommonJS that sets them while it runs, as lodash does. Node does not see those. */
function importsHiddenNames({ text, imports }: SourceFile): boolean {
  const named = new Set(Array.from(text.matchAll(NAMED_IMPORT), ([, specifier]) => specifier));
  return imports.some(
    ({ specifier, target }) =>
      named.has(specifier) &&
      target !== undefined &&
      !isDeclaredEsm(target) &&
      !EXPORTS_THAT_NODE_SEES.test(readFileSync(target, 'utf8')),
  );
}

/** Whether Node, of any supported version, would fail to load the file as it is. */
function needsCompiler({ path, format, imports }: SourceFile): boolean {
  return (format === 'esm' && !isDeclaredEsm(path)) || imports.some(onlyCompilerResolves);
}

/** Whether Node can load one of the author's files, and all that it imports, as they are. */
export function runsUncompiled(path: string, { files }: Scan): boolean {
  const reached = new Set([path]);
  for (const one of reached) {
    const file = files.get(one);
    if (!file) continue;
    if (!isNodeLoadable(one) || needsCompiler(file)) return false;
    for (const { target } of file.imports) if (target !== undefined) reached.add(target);
  }
  return true;
}

/** Whether the file does the same in a bundle as on its own. */
function isSafeToCompile({ path, text, format, computedLoads }: SourceFile): boolean {
  if (!isScript(path)) return path.endsWith('.json');
  if (format !== 'esm' && !isStrict(text)) return false;
  const traits = [usesOwnLocation, loadsByComputedName, loadsAddOn, opensFiles];
  return computedLoads.length === 0 && !traits.some((has) => has(text));
}

/** Scans each entry of a package once. A package that esbuild cannot read has no scan. */
class PackageScans {
  readonly #scans = new Map<string, Promise<Scan | undefined>>();

  of({ target, foreignRoot }: PackageImport): Promise<Scan | undefined> {
    const found =
      this.#scans.get(target) ?? scan(target, (root) => root !== foreignRoot).catch(() => undefined);
    this.#scans.set(target, found);
    return found;
  }

  /** Whether Node would fail to load the package, or one that is reached through packages that are safe to compile. */
  async mustCompile(one: PackageImport, seen = new Set<string>()): Promise<boolean> {
    const found = seen.has(one.target) ? undefined : await this.of(one);
    if (!found) return false;
    seen.add(one.target);
    const files = [...found.files.values()];
    if (files.some(needsCompiler)) return true;
    if (!files.every(isSafeToCompile)) return false;
    if (files.some(importsHiddenNames)) return true;
    for (const next of packageImports(found)) if (await this.mustCompile(next, seen)) return true;
    return false;
  }

  /** The files behind an import, in its package and those below it, if all are safe to compile. */
  async safeFilesBehind(first: PackageImport): Promise<PackageFile[] | undefined> {
    const files = new Map<string, PackageFile>();
    for (let level = [first]; level.length > 0;) {
      const scans = await Promise.all(level.map((one) => this.of(one)));
      const next: PackageImport[] = [];
      for (const [index, found] of scans.entries()) {
        if (!found || ![...found.files.values()].every(isSafeToCompile)) return undefined;
        for (const file of found.files.values())
          files.set(file.path, { ...file, root: level[index].foreignRoot });
        next.push(...packageImports(found));
      }
      level = next.filter(({ target }) => !files.has(target));
    }
    return [...files.values()];
  }
}

/** Scans the module at `entry`, and judges each package that it imports. */
export async function survey(entry: string): Promise<Survey> {
  const scans = new PackageScans();
  const ownRoots = new Set<string>();
  for (;;) {
    const own = await scan(entry, (root) => !ownRoots.has(root) && !isWithin(root, entry));
    const imports = packageImports(own);
    const safeFiles = await Promise.all(imports.map((one) => scans.safeFilesBehind(one)));
    // A package that can neither be compiled safely nor be loaded by Node is treated as the author's code is.
    const before = ownRoots.size;
    for (const one of imports.filter((_, index) => !safeFiles[index])) {
      if (await scans.mustCompile(one)) ownRoots.add(one.foreignRoot);
    }
    if (ownRoots.size === before)
      return { own, packages: new Map(imports.map((one, index) => [one, safeFiles[index]])) };
  }
}
