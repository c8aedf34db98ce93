// What one file may load or open while it runs, as @vercel/nft and the file's quoted texts show it.
import { readFileSync, readdirSync } from 'node:fs';
import { basename, dirname, isAbsolute, join, parse, relative, resolve, sep } from 'node:path';
import { nodeFileTrace, resolve as resolveModule } from '@vercel/nft';
import { hostPackageOf } from './host-packages.js';
import { ancestorsOf, isWithin, statsOf } from './paths.js';
import { namesOnlyWritten, quotedPaths, quotedTexts } from './quoted-paths.js';
import { loadsAddOn, loadsByComputedName, usesOwnLocation } from './traits.js';

/** A module that a file asks Node for. */
export interface ModuleReference {
  readonly specifier: string;
  readonly isRequire: boolean;
  /** Real paths. There are several where the answer depends on Node's version, and none if it is not installed. */
  readonly targets: readonly string[];
}

/** All that a file refers to. */
export interface References {
  readonly modules: readonly ModuleReference[];
  /** Files and folders that it may open. */
  readonly paths: readonly string[];
  /** Links and package.json files on the way to those. */
  readonly waypoints: readonly string[];
}

/** All that a file of the author's refers to. */
export interface OwnReferences extends References {
  /** Those of the paths that only matched a pattern, in a folder that holds the code itself. */
  readonly guessed: readonly string[];
  /** Whether the paths cover the contents of some folder. */
  readonly takesFolder: boolean;
}

/** A Zarr array keeps its data's description in files that only look hidden. */
const HIDDEN_NAME = /^\.(?!\.|z(array|attrs|group|metadata)$)/;
const PROJECT_FILE = /^(\..*|node_modules|(package(-lock)?|[jt]sconfig.*)\.json)$/;

/** The files that one of nft's patterns matches if each gap is one name. A pattern of gaps alone says nothing. */
function shallowMatches(folder: string, pattern: string): string[] {
  // nft adds a choice of extensions to the pattern of a module.
  const parts = pattern
    .replace(/\?\(.*\)$/, '')
    .split(sep)
    .filter((part) => part !== '**');
  if (parts.every((part) => part === '*')) return [];
  let matches = [folder];
  for (const part of parts) {
    const wanted = new RegExp(`^${part.replace(/[^\w*]/g, '\\$&').replaceAll('*', '.*')}$`);
    matches = matches
      .filter((path) => statsOf(path)?.isDirectory())
      .flatMap((path) =>
        readdirSync(path).flatMap((name) =>
          wanted.test(name) && !PROJECT_FILE.test(name) ? join(path, name) : [],
        ),
      );
  }
  return matches.filter((path) => statsOf(path)?.isFile());
}

const FIXED_IMPORT = /\b(?:(require)\(|import\(?|from)(["'`])([^"'`\\\n]+)\2/g;

/** A script that makes the same imports as the minified code, and does nothing else. */
function fixedImportsOf(code: string): string {
  const calls = Array.from(
    code.matchAll(FIXED_IMPORT),
    (match) => `${match.at(1) ?? 'import'}("${match[3]}");`,
  );
  return [...new Set(calls)].join('');
}

/** Finds references in code that `plainCode` has minified, and remembers what it has read of the disk. */
export class ReferenceFinder {
  readonly #cache = {};
  readonly #texts = new Map<string, string | null>();

  constructor(private readonly workingDirectory: string) {}

  /**
   * For a file of a package. Its wildcards are not expanded, since such a package ships whole. Most files only import
   * by fixed names, and nft gets just those imports, because walking all their code takes it several times as long.
   */
  inPackageFile(file: string, code: string): Promise<References> {
    const isPlain = ![usesOwnLocation, loadsByComputedName, loadsAddOn].some((has) => has(code));
    return this.#trace(file, isPlain ? fixedImportsOf(code) : code, {
      emitGlobs: false,
      isLeftOut: () => false,
    });
  }

  /**
   * For a file of the author's. Only paths that move with the project count. A quoted path may start at the working
   * directory or at any of `folders`.
   */
  async inOwnFile(file: string, code: string, folders: readonly string[]): Promise<OwnReferences> {
    const { workingDirectory } = this;
    const stepsUp = code.match(/(?<=["'`/])\.\.(?=["'`/])|\bdirname\(/g)?.length ?? 0;
    const above = ancestorsOf(dirname(file));
    const bounds = [above[Math.min(stepsUp, above.length - 1)], workingDirectory];
    const holdsCode = (path: string): boolean => isWithin(path, workingDirectory) || isWithin(path, file);
    // An absolute path means the server's own disk.
    const absolute = [...quotedTexts(code)].filter((text) => isAbsolute(text) && /\w/.test(text));
    const guessed = new Set<string>();
    let takesFolder = false;
    const isLeftOut = (path: string): boolean => {
      if (absolute.some((text) => isWithin(resolve(text), path))) return true;
      if (!bounds.some((folder) => isWithin(folder, path)) && !path.includes('node_modules')) return true;
      if (!path.includes('*')) return false;
      const folder = dirname(path.slice(0, path.indexOf('*') + 1));
      takesFolder ||= !holdsCode(folder);
      // Among the project's own files, nft's pattern would match at every depth.
      if (holdsCode(folder))
        for (const match of shallowMatches(folder, relative(folder, path))) guessed.add(match);
      return holdsCode(folder);
    };

    const traced = await this.#trace(file, code, { emitGlobs: true, isLeftOut });
    const bases = [workingDirectory, ...folders, ...(usesOwnLocation(code) ? [dirname(file)] : [])];
    const quoted = quotedPaths(code).flatMap(({ text, isPlain }) =>
      [...new Set(bases)]
        .map((base) => resolve(base, text))
        .filter((path) => (isPlain ? statsOf(path) : statsOf(path)?.isFile()))
        .filter((path) => !holdsCode(path) && basename(path) !== 'node_modules'),
    );
    // Editors and tools leave hidden files in a folder, which nft's patterns match.
    const isHidden = (path: string): boolean =>
      !path.includes('node_modules') &&
      relative(dirname(file), path)
        .split(sep)
        .some((name) => HIDDEN_NAME.test(name) && !code.includes(name));
    guessed.delete(file);
    const written = namesOnlyWritten(code);
    return {
      ...traced,
      paths: [...traced.paths.filter((path) => !isHidden(path)), ...quoted, ...guessed].filter(
        (path) => !written.has(basename(path)),
      ),
      guessed: [...guessed].sort(),
      takesFolder: [takesFolder, ...quoted.map((path) => statsOf(path)?.isDirectory())].includes(true),
    };
  }

  /** nft is kept to the one file, so that the caller decides what to follow. */
  async #trace(
    file: string,
    code: string,
    { emitGlobs, isLeftOut }: { emitGlobs: boolean; isLeftOut: (path: string) => boolean },
  ): Promise<References> {
    const base = parse(file).root;
    const modules: ModuleReference[] = [];
    // The text of a file differs with the use that is made of it, so its analysis is not kept.
    const cache = Object.assign(this.#cache, { analysisCache: new Map() });
    const { reasons } = await nodeFileTrace([file], {
      base,
      cache,
      processCwd: this.workingDirectory,
      mixedModules: true,
      moduleSyncCatchall: true,
      conditions: ['node', 'node-addons'],
      analysis: { emitGlobs },
      readFile: (path) => (path === file ? Promise.resolve(code) : this.#read(path)),
      depth: 1,
      ignore: (path) => isLeftOut(join(base, path)),
      resolve: async (specifier, parent, job, isRequire) => {
        const found = hostPackageOf(specifier)
          ? []
          : await resolveModule(specifier, parent, job, isRequire).catch(() => []);
        modules.push({
          specifier,
          isRequire,
          targets: [found].flat().filter((target) => isAbsolute(target)),
        });
        return [];
      },
    });
    const others = [...reasons].map(([path, { type }]) => ({ path: join(base, path), type }));
    const isWaypoint = ({ type }: (typeof others)[number]): boolean => type.every((one) => one === 'resolve');
    return {
      modules,
      paths: others.flatMap((one) => (isWaypoint(one) || one.path === file ? [] : one.path)),
      waypoints: others.filter(isWaypoint).map(({ path }) => path),
    };
  }

  /** nft reads nothing but package.json files beside the one that it analyses. */
  #read(path: string): Promise<string | null> {
    if (!this.#texts.has(path))
      this.#texts.set(path, statsOf(path)?.isFile() ? readFileSync(path, 'utf8') : null);
    return Promise.resolve(this.#texts.get(path) ?? null);
  }
}
