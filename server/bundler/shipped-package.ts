// How much of a package ships, as its code shows it file by file.
import { readPackageJson } from './packages.js';
import { slashedRelative } from './paths.js';
import { loadsAddOn, loadsByComputedName, startsPrograms, usesOwnLocation } from './traits.js';

/** Something that a package has for its developers, and how its code would mention it if it needed it. */
type Extra = readonly [path: RegExp, mention: RegExp];

const EXTRA_FILES: readonly Extra[] = [
  [/\.d\.[cm]?ts$/, /\.d\.ts["'`]/],
  [/\.([cm]?[jt]s|css)\.map$/, /\.js\.map["'`]/],
  [/(^|\/)(readme|changelog|changes|history|contributing)[^/]*\.(md|markdown)$/i, /\.md["'`]/],
];
const EXTRA_FOLDERS = [
  'tests?',
  '__tests__',
  'examples?',
  'docs?',
  'benchmarks?',
  'coverage',
  '\\.github',
].map((folder): Extra => [new RegExp(`^${folder}/`), new RegExp(`["'\`/]${folder}["'\`/]`)]);
const EXTRAS = [...EXTRA_FILES, ...EXTRA_FOLDERS];

/** The files that were traced, all the package's files, or those and all its declared dependencies. */
export const Extent = { traced: 0, whole: 1, withDependencies: 2 } as const;
export type Extent = (typeof Extent)[keyof typeof Extent];

/** A package of which something ships. */
export class ShippedPackage {
  extent: Extent = Extent.traced;
  readonly #mentioned = new Set<Extra>();
  readonly #pathFromProject: string;
  #isRead = false;
  #usesOwnLocation = false;
  #startsPrograms = false;

  constructor(readonly root: string) {
    this.#pathFromProject = `node_modules/${readPackageJson(root).name}`;
  }

  /** Whether Node may load code of it from the bundle's folder. */
  get hasCode(): boolean {
    return this.#isRead || this.extent > Extent.traced;
  }

  /** Takes note of one file's code, and returns the extent that it calls for. */
  read(code: string): Extent {
    this.#isRead = true;
    this.#usesOwnLocation ||= usesOwnLocation(code) || code.includes(this.#pathFromProject);
    this.#startsPrograms ||= startsPrograms(code);
    for (const extra of EXTRAS) if (extra[1].test(code)) this.#mentioned.add(extra);
    if (loadsByComputedName(code) || (this.#usesOwnLocation && this.#startsPrograms))
      return Extent.withDependencies;
    return this.#usesOwnLocation || loadsAddOn(code) ? Extent.whole : Extent.traced;
  }

  /** Whether a file belongs to the whole package. Code that was never read may need any folder. */
  needs(path: string): boolean {
    const within = slashedRelative(this.root, path);
    const extras = this.#isRead ? EXTRAS : EXTRA_FILES;
    // Its dependencies ship on their own merits.
    if (within === 'node_modules') return false;
    return !extras.some((extra) => extra[0].test(within) && !this.#mentioned.has(extra));
  }
}
