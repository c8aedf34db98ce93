// Sorts the code of a module into three kinds: the author's, which is compiled; packages that are safe to compile
// with it; and packages that must ship as their own files.
import { dirname, resolve } from 'node:path';
import { isScript } from './build-options.js';
import { isDeclaredEsm, isNodeLoadable } from './packages.js';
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
function onlyCompilerResolves({ importer, specifier, kind, target, hasAttributes }: Import): boolean {
  if (target === undefined || kind !== 'import-statement') return false;
  if (!isNodeLoadable(target) || (target.endsWith('.json') && !hasAttributes)) return true;
  return specifier.startsWith('.') && resolve(dirname(importer), specifier) !== target;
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
      const files = (await scans.of(one))?.files.values() ?? [];
      if ([...files].some(needsCompiler)) ownRoots.add(one.foreignRoot);
    }
    if (ownRoots.size === before)
      return { own, packages: new Map(imports.map((one, index) => [one, safeFiles[index]])) };
  }
}
