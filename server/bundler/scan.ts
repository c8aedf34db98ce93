// Reads the import graph of one body of code, the author's or a package's, and stops at other packages.
import { readFileSync, readdirSync, realpathSync } from 'node:fs';
import { isBuiltin } from 'node:module';
import { dirname, join, resolve } from 'node:path';
import { build, type ImportKind, type Location, type Message, type Metafile, type Plugin } from 'esbuild';
import { decodeText } from '../protocol/index.js';
import { BUILD_OPTIONS, TEXT_FILE, generatedModules, isScript, loaderOf, outputOf } from './build-options.js';
import { findInstalled, installedRootOf, isNodeLoadable, packageNameOf } from './packages.js';
import { isWithin, statsOf } from './paths.js';
import { privatePartOf } from './secrets.js';

/** An `import` or `require` of a fixed name. */
export interface Import {
  readonly importer: string;
  readonly specifier: string;
  readonly kind: ImportKind;
  readonly hasAttributes: boolean;
  /** The file that it means. A built-in, a host package and a missing optional package have none. */
  readonly target?: string;
  /** The root of the target's package, if the scan stopped there. */
  readonly foreignRoot?: string;
}

/** A file that the code imports. */
export interface SourceFile {
  readonly path: string;
  /** Empty for a binary file. */
  readonly text: string;
  readonly format?: 'cjs' | 'esm';
  readonly imports: readonly Import[];
  /** Where in `text` an `import(` or `require(` of a computed name begins. */
  readonly computedLoads: readonly number[];
}

/** What a scan found. */
export interface Scan {
  readonly files: ReadonlyMap<string, SourceFile>;
  readonly warnings: readonly Message[];
  /** A whole bundle, if the entry is an ES module that has no classes and needs nothing but `files`. */
  readonly code: Buffer;
}

/** The messages by which esbuild reports a call that it could not follow. */
const COMPUTED_LOAD_MESSAGES = ['unsupported-dynamic-import', 'unsupported-require-call'];
/** An `import` or `require` of a relative path with a gap in it, and the rest of its argument. */
const PATTERN_LOAD =
  /(?<![\w$.])(?:import|require)(?=\(\s*["'`](\.[^"'`$\n]*\/)[^"'`$/\n]*(?:\$\{|["']\s*\+)(.{0,200}))/g;

/** What the plugin gathers beside esbuild's own account. */
interface Findings {
  readonly texts: Map<string, string>;
  readonly computedLoads: Map<string, number[]>;
  /** By importer. */
  readonly foreignImports: Map<string, Import[]>;
}

function append<T>(lists: Map<string, T[]>, key: string, item: T): void {
  const list = lists.get(key);
  if (list) list.push(item);
  else lists.set(key, [item]);
}

/** A package is in node_modules, or is linked from there, as in a workspace. */
function packageRootOf(target: string, specifier: string, from: string): string | undefined {
  const name = packageNameOf(specifier);
  const installed = name && findInstalled(name, from);
  const linked = installed && realpathSync(installed);
  return installedRootOf(target) ?? (linked && isWithin(linked, target) ? linked : undefined);
}

/** Whether a search of the folder for names with this ending would enter node_modules, or find something private. */
function sweepsTooMuch(folder: string, ending: string, from: string): boolean {
  if (!statsOf(folder)?.isDirectory()) return false;
  const entries = readdirSync(folder, { withFileTypes: true });
  if (entries.some(({ name }) => name === 'node_modules')) return true;
  return entries.some((entry) => {
    const path = join(folder, entry.name);
    if (entry.isDirectory()) return sweepsTooMuch(path, ending, from);
    return path.endsWith(ending) && privatePartOf(path, from) !== undefined;
  });
}

/**
 * For import(`./${name}.js`), esbuild compiles every match below the folder. Where that would take too much, the call
 * is hidden from it, and counts as computed.
 */
function hideSweepingPatterns(path: string, text: string, findings: Findings): string {
  return text.replace(PATTERN_LOAD, (word, folder: string, rest: string, offset: number) => {
    const ending = /^[^)]*(\.\w+)["'`]\s*[,)]/.exec(rest)?.[1] ?? '';
    if (!sweepsTooMuch(join(dirname(path), folder), ending, dirname(path))) return word;
    append(findings.computedLoads, path, offset);
    // Any other name would do that is as long, so that offsets stay true.
    return word.toUpperCase();
  });
}

function scanner(findings: Findings, isForeign: (root: string) => boolean): Plugin {
  return {
    name: 'scanner',
    setup(build) {
      build.onResolve({ filter: /^[^./]|node_modules/, namespace: 'file' }, async (args) => {
        const { path: specifier, importer, resolveDir, kind } = args;
        if (args.pluginData || kind === 'entry-point' || isBuiltin(specifier)) return undefined;
        const found = await build.resolve(specifier, { importer, resolveDir, kind, pluginData: true });
        if (found.errors.length > 0 || found.external || !isNodeLoadable(found.path)) return undefined;
        const foreignRoot = packageRootOf(found.path, specifier, resolveDir);
        if (foreignRoot === undefined || !isForeign(foreignRoot)) return undefined;
        const hasAttributes = 'type' in args.with;
        const foreign = { importer, specifier, kind, hasAttributes, target: found.path, foreignRoot };
        append(findings.foreignImports, importer, foreign);
        return { path: specifier, external: true };
      });
      build.onLoad({ filter: /\.node$/, namespace: 'file' }, () => ({ contents: 'module.exports = {};' }));
      build.onLoad({ filter: TEXT_FILE, namespace: 'file' }, ({ path }) => {
        try {
          const bytes = readFileSync(path);
          // A published package cannot be saved again, so it is read as Node reads it.
          const decoded = installedRootOf(path) ? new TextDecoder().decode(bytes) : decodeText(bytes, path);
          // esbuild would put a shebang before the bundle's header.
          const text = isScript(path) && decoded.startsWith('#!') ? `//${decoded.slice(2)}` : decoded;
          findings.texts.set(path, text);
          const contents = isScript(path) ? hideSweepingPatterns(path, text, findings) : text;
          return { contents, loader: loaderOf(path) };
        } catch (error) {
          return { errors: [{ text: (error as Error).message }] };
        }
      });
    },
  };
}

/** esbuild counts lines from 1, and columns in bytes. */
function offsetOf({ line, column, lineText }: Location, text: string): number {
  const lineBreak = /\r\n|[\n\r\u2028\u2029]/g;
  for (let passed = 1; passed < line; passed++) lineBreak.test(text);
  return lineBreak.lastIndex + Buffer.from(lineText).toString('utf8', 0, column).length;
}

function sourceFiles({ inputs }: Metafile, folder: string, findings: Findings): Map<string, SourceFile> {
  const fileOf = (input: string): string | undefined =>
    /^(flight-udf:|<)/.test(input)
      ? undefined
      : resolve(folder, input.replace(/ with \{ type: '\w+' \}$/, ''));
  const files = new Map<string, SourceFile>();
  for (const [input, { imports, format }] of Object.entries(inputs)) {
    const path = fileOf(input);
    if (path === undefined) continue;
    const followed = imports.map((one) => ({
      importer: path,
      specifier: one.original ?? one.path,
      kind: one.kind,
      hasAttributes: one.with !== undefined,
      target: one.external ? undefined : fileOf(one.path),
    }));
    files.set(path, {
      path,
      format,
      text: findings.texts.get(path) ?? '',
      imports: [...(findings.foreignImports.get(path) ?? []), ...followed],
      computedLoads: findings.computedLoads.get(path) ?? [],
    });
  }
  return files;
}

/** Follows the imports of `entry`, but not into a package for which `isForeign` holds. Fails as esbuild does. */
export async function scan(entry: string, isForeign: (root: string) => boolean): Promise<Scan> {
  const folder = dirname(entry);
  const findings: Findings = { texts: new Map(), computedLoads: new Map(), foreignImports: new Map() };
  const result = await build({
    ...BUILD_OPTIONS,
    absWorkingDir: folder,
    entryPoints: [entry],
    plugins: [generatedModules, scanner(findings, isForeign)],
    logOverride: {
      ...Object.fromEntries(COMPUTED_LOAD_MESSAGES.map((id) => [id, 'warning'] as const)),
      'require-resolve-not-external': 'silent',
    },
  });
  const warnings: Message[] = [];
  for (const message of result.warnings) {
    if (!message.location || !COMPUTED_LOAD_MESSAGES.includes(message.id)) {
      warnings.push(message);
      continue;
    }
    const path = resolve(folder, message.location.file);
    append(findings.computedLoads, path, offsetOf(message.location, findings.texts.get(path) ?? ''));
  }
  return { files: sourceFiles(result.metafile, folder, findings), warnings, code: outputOf(result) };
}
