// How much of a package ships, as its code shows it file by file.
import { installedRootOf, readPackageJson } from './packages.js';
import { slashedRelative } from './paths.js';
import { quotedTexts } from './quoted-paths.js';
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
  /**
   * A package that is linked, as in a workspace, lies in a working folder with whatever else. These are the names at
   * its top that count: those that it would publish, that its code mentions, or that hold its code.
   */
  readonly #ownNames: Set<string> | undefined;
  #isRead = false;
  #usesOwnLocation = false;
  #startsPrograms = false;

  constructor(readonly root: string) {
    const { name, files = [] } = readPackageJson(root);
    this.#pathFromProject = `node_modules/${name}`;
    if (!installedRootOf(root))
      this.#ownNames = new Set(files.map((path) => path.replace(/^\.?\//, '').split('/')[0]));
  }

  /** Whether Node may load code of it from the bundle's folder. */
  get hasCode(): boolean {
    return this.#isRead || this.extent > Extent.traced;
  }

  /** Takes note of a file of it that ships. */
  note(file: string): void {
    this.#ownNames?.add(slashedRelative(this.root, file).split('/')[0]);
  }

  /** Takes note of one file's code, and returns the extent that it calls for. */
  read(code: string): Extent {
    this.#isRead = true;
    if (this.#ownNames)
      for (const text of quotedTexts(code)) text.split('/').forEach((name) => this.#ownNames?.add(name));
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
    // Its dependencies ship on their own merits, and a cache could not be written to.
    if (within === 'node_modules' || within === '.cache') return false;
    if (this.#ownNames) {
      const isUnknown = !this.#isRead && this.#ownNames.size === 0;
      if (/(^|\/)\.|\.log$/.test(within) || !(isUnknown || this.#ownNames.has(within.split('/')[0])))
        return false;
    }
    return !extras.some((extra) => extra[0].test(within) && !this.#mentioned.has(extra));
  }
}
