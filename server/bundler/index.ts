// From a module and the files that it imports to a bundle: one ES module that a worker can load on any server.
// A bundle's hash is its version, so the same sources must give the same bytes in every folder and every release.
import { realpathSync, statSync } from 'node:fs';
import { basename, dirname, isAbsolute, join, relative, resolve } from 'node:path';
import { build, stop, type BuildOptions, type BuildResult, type Message, type StdinOptions } from 'esbuild';
import {
  BUNDLE_HEADER,
  UdfError,
  checkBundleSize,
  fileError,
  versionOf,
  type OneFileBundle,
} from '../protocol/index.js';
import { hostModules, noNativeAddOns, textEncodings } from './plugins.js';
import { POSTLUDE, PRELUDE, keepNamesOnlyAtLoad, inlineSourceMap, makePathsPortable } from './rewrite.js';

/** A bundle, with what the bundler learned in making it. */
export interface BuiltBundle extends OneFileBundle {
  /** The author's files that went into it. */
  readonly files: readonly string[];
  readonly warnings: readonly string[];
}

const MAX_DIAGNOSTICS = 5;
const MAX_QUOTED_LINE = 160;

const BUILD_OPTIONS = {
  bundle: true,
  write: false,
  metafile: true,
  logLevel: 'silent',
  format: 'esm',
  platform: 'node',
  target: 'node20',
  charset: 'utf8',
  keepNames: true,
  sourcemap: 'external',
  sourcesContent: false,
  outfile: '.flight-udf-bundle.mjs',
  loader: { '.wasm': 'binary', '.TS': 'ts', '.JS': 'js', '.JSON': 'json' },
  define: { __dirname: '__flightUdfFolder', __filename: '__flightUdfFile' },
  banner: { js: `${BUNDLE_HEADER}\n${PRELUDE}` },
  footer: { js: POSTLUDE },
  plugins: [hostModules, noNativeAddOns, textEncodings],
} as const satisfies BuildOptions;

/** To the worker, `module.exports = { a, b }` would be one default export that is no function. */
function commonJsEntry(folder: string, file: string): StdinOptions {
  const contents = `const all = require(${JSON.stringify(`./${file}`)});
const isFunction = (value) => typeof value === 'object' && value !== null && ('evaluate' in value || 'argFields' in value);
export default [...new Set([all, ...Object.values(all ?? {})].flat().filter(isFunction))];`;
  return { contents, resolveDir: folder, sourcefile: 'flight-udf:exports' };
}

function shortPath(path: string): string {
  const fromHere = relative('.', path);
  return fromHere.startsWith('..') || isAbsolute(fromHere) ? path : fromHere;
}

function formatDiagnostic({ text, location }: Message, folder: string): string {
  const isMissingPackage = /^Could not resolve "[^./]/.test(text);
  const sentence = isMissingPackage ? `${text}: install it beside the module, with npm install` : text;
  if (!location) return sentence;
  const { file, line, column, lineText } = location;
  const quoted = lineText.length <= MAX_QUOTED_LINE ? `\n    ${lineText.trim()}` : '';
  return `${shortPath(resolve(folder, file))}:${line}:${column + 1}: ${sentence}${quoted}`;
}

function explainBuildFailure(error: unknown, path: string, folder: string): UdfError {
  const { errors, message } = error as { errors?: Message[]; message: string };
  if (!errors) return new UdfError('bad_module', `${path}: ${message}`, { files: [] });
  const lines = errors.slice(0, MAX_DIAGNOSTICS).map((one) => `  ${formatDiagnostic(one, folder)}`);
  if (errors.length > MAX_DIAGNOSTICS) lines.push(`  and ${errors.length - MAX_DIAGNOSTICS} more`);
  const isSyntax = errors.some(({ text }) => /^(Expected|Unexpected|Unterminated) /.test(text));
  return new UdfError(
    'bad_module',
    [`${path} ${isSyntax ? 'has a syntax error' : 'cannot be bundled'}:`, ...lines].join('\n'),
    { files: errors.flatMap(({ location }) => (location ? resolve(folder, location.file) : [])) },
  );
}

function realFilePath(path: string): string {
  try {
    const real = realpathSync(path);
    if (statSync(real).isDirectory()) throw Object.assign(new Error(), { code: 'EISDIR' });
    return real;
  } catch (error) {
    throw fileError(path, error);
  }
}

async function bundleModule(path: string): Promise<BuiltBundle> {
  const real = realFilePath(path);
  const [folder, file] = [dirname(real), basename(real)];
  try {
    const options = { ...BUILD_OPTIONS, absWorkingDir: folder };
    let result: BuildResult<typeof BUILD_OPTIONS> = await build({
      ...options,
      entryPoints: [join(folder, file)],
    });
    if (result.metafile.inputs[file]?.format === 'cjs') {
      result = await build({ ...options, stdin: commonJsEntry(folder, file) });
    }
    const inputs = new Set(Object.keys(result.metafile.inputs));
    const [map, script] = ['.map', '.mjs'].map((end) =>
      result.outputFiles.find((one) => one.path.endsWith(end)),
    );
    if (!map || !script) throw new Error('this is not a JavaScript or TypeScript module');
    checkBundleSize(script.contents.length);
    // The header must be the first line.
    const text = script.text.replace(/^#!.*\n(.*\n)/, '$1\n');
    const code = Buffer.from(
      keepNamesOnlyAtLoad(makePathsPortable(text, inputs)) + inlineSourceMap(map.text),
    );
    checkBundleSize(code.length);
    return {
      code,
      version: versionOf(code),
      source: resolve(path),
      files: [...inputs].flatMap((input) =>
        /node_modules\/|^flight-udf:/.test(input) ? [] : resolve(folder, input),
      ),
      warnings: result.warnings.slice(0, MAX_DIAGNOSTICS).map((warning) => formatDiagnostic(warning, folder)),
    };
  } catch (error) {
    throw explainBuildFailure(error, path, folder);
  }
}

/**
 * Bundles each module with all that it imports. The same module twice gives one bundle. If a module cannot be
 * bundled, the `UdfError` has `details.files`: the files that its message points to.
 */
export async function bundleModules(paths: readonly string[]): Promise<BuiltBundle[]> {
  const results = await Promise.allSettled(paths.map(bundleModule));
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
