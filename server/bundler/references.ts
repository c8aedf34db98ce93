// What one file may load or open while it runs, as @vercel/nft and the file's quoted texts show it.
import { readFileSync } from 'node:fs';
import { dirname, isAbsolute, join, parse, resolve } from 'node:path';
import { nodeFileTrace, resolve as resolveModule } from '@vercel/nft';
import { hostPackageOf } from './host-packages.js';
import { ancestorsOf, isWithin, statsOf } from './paths.js';
import { loadsAddOn, loadsByComputedName, quotedTexts, usesOwnLocation } from './traits.js';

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
      isOutOfBounds: () => false,
    });
  }

  /** For a file of the author's. Only paths that move with the project count. */
  async inOwnFile(file: string, code: string): Promise<References> {
    const texts = [...quotedTexts(code)];
    const stepsUp = code.match(/(?<=["'`/])\.\.(?=["'`/])|\bdirname\(/g)?.length ?? 0;
    const above = ancestorsOf(dirname(file));
    const bounds = [above[Math.min(stepsUp, above.length - 1)], this.workingDirectory];
    // An absolute path means the server's own disk.
    const absolute = texts.filter((text) => isAbsolute(text) && /\w/.test(text));
    const isOutOfBounds = (path: string): boolean =>
      absolute.some((text) => isWithin(resolve(text), path)) ||
      !(bounds.some((folder) => isWithin(folder, path)) || path.includes('node_modules')) ||
      // A pattern that matches the whole project says nothing about what is needed.
      (path.endsWith('*') && isWithin(resolve(path.replace(/[*/\\]+$/, '') || '/'), this.workingDirectory));

    const traced = await this.#trace(file, code, { emitGlobs: true, isOutOfBounds });
    const bases = usesOwnLocation(code) ? [this.workingDirectory, dirname(file)] : [this.workingDirectory];
    const quoted = texts
      .filter((text) => !isAbsolute(text) && /(\/[^/]*[^/.]|\.\w+)$/.test(text))
      .flatMap((text) => bases.map((base) => join(base, text)))
      .filter((path) => statsOf(path) && !isWithin(path, this.workingDirectory) && !isWithin(path, file));
    return { ...traced, paths: [...traced.paths, ...quoted] };
  }

  /** nft is kept to the one file, so that the caller decides what to follow. */
  async #trace(
    file: string,
    code: string,
    { emitGlobs, isOutOfBounds }: { emitGlobs: boolean; isOutOfBounds: (path: string) => boolean },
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
      ignore: (path, parent?: string) => parent !== undefined || isOutOfBounds(join(base, path)),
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
