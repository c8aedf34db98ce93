// npm packages as they lie on disk. A package is known by its root: the real path of its folder.
import { readFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { ancestorsOf, statsOf } from './paths.js';

type Ranges = Readonly<Record<string, string>>;

/** The members of package.json that matter here. */
export interface PackageJson {
  readonly name?: string;
  readonly version?: string;
  readonly type?: string;
  readonly exports?: unknown;
  readonly files?: readonly string[];
  readonly sideEffects?: unknown;
  readonly os?: string | readonly string[];
  readonly cpu?: string | readonly string[];
  readonly libc?: string | readonly string[];
  readonly dependencies?: Ranges;
  readonly optionalDependencies?: Ranges;
  readonly peerDependencies?: Ranges;
  readonly peerDependenciesMeta?: Readonly<Record<string, unknown>>;
}

/** A folder without a readable package.json gives an empty one. */
export function readPackageJson(folder: string): PackageJson {
  try {
    return (
      (JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8').trim()) as PackageJson | null) ?? {}
    );
  } catch {
    return {};
  }
}

/** Every package that this one says it may load. */
export function declaredDependencies(json: PackageJson): string[] {
  const { dependencies, optionalDependencies, peerDependencies, peerDependenciesMeta } = json;
  const all = { ...dependencies, ...optionalDependencies, ...peerDependencies, ...peerDependenciesMeta };
  return Object.keys(all).filter((name) => !name.startsWith('@types/'));
}

/** The nearest folder, from the file's upwards, that has a package.json. */
export const packageScopeOf = (file: string): string | undefined =>
  ancestorsOf(dirname(file)).find((folder) => statsOf(join(folder, 'package.json'))?.isFile());

/** The root of the package that holds the path, if the path is in a node_modules folder. */
export const installedRootOf = (path: string): string | undefined =>
  /^.*[\\/]node_modules[\\/](@[^\\/]+[\\/])?[^\\/]+/.exec(path)?.[0];

/** The package that a specifier such as `@scope/name/file.js` names. */
export const packageNameOf = (specifier: string): string | undefined =>
  /^(@[\w.~-]+\/)?\w[\w.~-]*(?=\/|$)/.exec(specifier)?.[0];

/** Where Node finds a package from a folder. The path may lead through links. */
export function findInstalled(name: string, from: string): string | undefined {
  return ancestorsOf(from)
    .filter((folder) => basename(folder) !== 'node_modules')
    .map((folder) => join(folder, 'node_modules', name))
    .find((path) => statsOf(path)?.isDirectory());
}

/** Whether every supported Node loads a file of this name without a compiler. */
export const isNodeLoadable = (file: string): boolean => /\.([cm]?js|json|node)$/.test(file);

/** Whether the file's name or its package.json makes it an ES module. */
export function isDeclaredEsm(file: string): boolean {
  if (!file.endsWith('.js')) return file.endsWith('.mjs');
  const scope = packageScopeOf(file);
  return scope !== undefined && readPackageJson(scope).type === 'module';
}
