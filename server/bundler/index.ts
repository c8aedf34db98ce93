// From a module in its folder to a bundle, which runs on a server that cannot see that folder.
//
// survey.ts sorts the module's imports, and compile.ts makes one ES module of the author's code. If that is all that
// the module needs, it is the bundle. Otherwise folder-bundle.ts adds the files that shipment.ts finds.
// A bundle's hash is its version, so the same sources must give the same bytes in every folder.
import { realpathSync, statSync } from 'node:fs';
import { dirname, isAbsolute, join, resolve } from 'node:path';
import { stop } from 'esbuild';
import { MAX_BUNDLE_BYTES, currentPlatform, fileError, packFolder, versionOf } from '../protocol/index.js';
import type { Bundle, Platform } from '../protocol/index.js';
import { isScript } from './build-options.js';
import { classNamesIn } from './class-names.js';
import { compile } from './compile.js';
import { MAX_DIAGNOSTICS, explainFailure, formatDiagnostic } from './diagnostics.js';
import type { FolderOutcome } from './folder-bundle.js';
import { installedRootOf, packageScopeOf } from './packages.js';
import { isWithin, statsOf } from './paths.js';
import { plainCode } from './plain-code.js';
import { quotedPaths } from './quoted-paths.js';
import type { SourceFile } from './scan.js';
import { survey, type Survey } from './survey.js';
import { loadsByComputedName, opensFiles, usesOwnLocation } from './traits.js';

/** A bundle, with what the bundler learned in making it. */
export type BuiltBundle = Bundle & {
  /** The author's files that went into it, and the folders that hold its data. */
  readonly files: readonly string[];
  readonly warnings: readonly string[];
};

/** What to know of a module beyond its code. */
export interface BundleOptions {
  /** Files and folders that the code opens by paths that only it knows. */
  readonly include?: readonly string[];
  /** Where the bundles are to run; by default, here. It is asked only if files may ship. */
  readonly platforms?: () => Promise<readonly Platform[]>;
}

/** Carries a failure of `platforms`, for which the module is not to blame. */
class ServerFailure extends Error {}

function realFilePath(path: string): string {
  try {
    const real = realpathSync(path);
    if (statSync(real).isDirectory()) throw Object.assign(new Error(), { code: 'EISDIR' });
    return real;
  } catch (error) {
    throw fileError(path, error);
  }
}

/**
 * Where relative paths start: here, if this is within the module's project, or if an `--include` or a path in the code
 * leads somewhere from here. Otherwise it is the project's folder, so that a version does not depend on where the
 * command ran.
 */
function workingDirectoryOf(entry: string, include: readonly string[], codes: readonly string[]): string {
  const here = realpathSync('.');
  const project = packageScopeOf(entry) ?? dirname(entry);
  const existsHere = (path: string): boolean => !isAbsolute(path) && statsOf(path) !== undefined;
  if (isWithin(project, here) || include.some(existsHere)) return here;
  if (!isWithin(here, entry)) return project;
  const isOnlyHere = (path: string): boolean => existsHere(path) && !statsOf(join(project, path));
  return existsHere('package.json') || codes.flatMap(quotedPaths).some(({ text }) => isOnlyHere(text))
    ? here
    : project;
}

function includedPath(path: string, workingDirectory: string): string {
  try {
    statSync(resolve(workingDirectory, path));
    return resolve(workingDirectory, path);
  } catch (error) {
    throw fileError(`--include ${path}`, error);
  }
}

const asksForPlace = (code: string): boolean => usesOwnLocation(code) || loadsByComputedName(code);

/** Whether the module may need anything but its compiled code. This looks at raw text, which is quick. */
function mayNeedFiles({ own, packages }: Survey): boolean {
  const looksAround = ({ path, text, computedLoads }: SourceFile): boolean =>
    path.endsWith('.node') ||
    computedLoads.length > 0 ||
    (isScript(path) && (asksForPlace(text) || opensFiles(text)));
  return [...packages.values()].includes(undefined) || [...own.files.values()].some(looksAround);
}

async function tryAsFolder(
  entry: string,
  source: string,
  found: Survey,
  options: BundleOptions,
): Promise<FolderOutcome> {
  const { include = [], platforms = () => Promise.resolve([currentPlatform()]) } = options;
  if (include.length === 0 && !mayNeedFiles(found)) return { files: [], warnings: [] };
  const files = [...found.own.files.values()].filter(({ path }) => isScript(path));
  const [{ bundleAsFolder }, targets, codes] = await Promise.all([
    import('./folder-bundle.js'),
    platforms().catch((cause: unknown) => Promise.reject(new ServerFailure('', { cause }))),
    Promise.all(files.map(({ path, text }) => plainCode(path, text))),
  ]);
  const workingDirectory = workingDirectoryOf(entry, include, codes);
  const included = include.map((path) => includedPath(path, workingDirectory));
  const located = files.filter((file, index) => file.computedLoads.length > 0 || asksForPlace(codes[index]));
  const outcome = await bundleAsFolder({
    entry,
    source,
    workingDirectory,
    included,
    platforms: targets,
    survey: found,
    scripts: new Map(files.map(({ path }, index) => [path, codes[index]])),
    located: new Set(located.map(({ path }) => path)),
  });
  // A new file shows as a change of its folder.
  const folders = outcome.files.map(dirname).filter((folder) => !isWithin(folder, entry));
  return { ...outcome, files: [...outcome.files, ...included, ...folders] };
}

/** The bundle of a module whose compiled code is all that it needs. */
async function bundleCodeAlone(entry: string, source: string, { own, packages }: Survey): Promise<Bundle> {
  const packageFiles = [...packages.values()].flatMap((files) => files ?? []);
  const none = new Set<string>();
  const texts = [...own.files.values()].map(({ text }) => text);
  const isScanEnough =
    packages.size === 0 && own.files.get(entry)?.format !== 'cjs' && classNamesIn(texts).length === 0;
  const code = isScanEnough
    ? own.code
    : await compile({ entry, own: own.files, packageFiles, located: none, external: none, pathTo: String });
  if (code.length <= MAX_BUNDLE_BYTES) return { code, version: versionOf(code), source };
  // Format 1 travels in one message, and format 2 is streamed.
  const path = 'module.mjs';
  return packFolder({
    source,
    entry: path,
    workingDirectory: '.',
    files: [{ path, content: code }],
    links: [],
  });
}

async function bundleModule(path: string, options: BundleOptions): Promise<BuiltBundle> {
  const [entry, source] = [realFilePath(path), resolve(path)];
  try {
    const found = await survey(entry);
    const { bundle, files, warnings } = await tryAsFolder(entry, source, found, options);
    const compiled = [
      ...found.own.files.keys(),
      ...[...found.packages.values()].flatMap((all) => all?.map((one) => one.path) ?? []),
    ];
    const diagnostics = found.own.warnings.slice(0, MAX_DIAGNOSTICS);
    return {
      ...(bundle ?? (await bundleCodeAlone(entry, source, found))),
      files: [...new Set([...compiled.filter((file) => !installedRootOf(file)), ...files])],
      warnings: [...diagnostics.map((warning) => formatDiagnostic(warning, dirname(entry))), ...warnings],
    };
  } catch (error) {
    throw error instanceof ServerFailure ? error.cause : explainFailure(error, path, dirname(entry));
  }
}

/**
 * Bundles each module with all that it needs. The same module twice gives one bundle. If a module cannot be
 * bundled, the `UdfError` has `details.files`: the files that its message points to.
 */
export async function bundleModules(
  paths: readonly string[],
  options: BundleOptions = {},
): Promise<BuiltBundle[]> {
  const results = await Promise.allSettled(paths.map((path) => bundleModule(path, options)));
  const bundles = results.map((result) => {
    if (result.status === 'rejected') throw result.reason;
    return result.value;
  });
  return [...new Map(bundles.map((bundle) => [bundle.version, bundle])).values()];
}

/** Ends esbuild's child process. */
export function stopBundler(): Promise<void> {
  return stop();
}
