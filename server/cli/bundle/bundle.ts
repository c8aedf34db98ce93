import { realpathSync, statSync } from 'node:fs';
import { basename, dirname, isAbsolute, join, relative, resolve } from 'node:path';
import { build, stop, type BuildOptions, type BuildResult, type Message, type StdinOptions } from 'esbuild';
import { BUNDLE_HEADER, checkBundleSize, versionOf } from '../../registry/bundle-format.js';
import { fileError } from '../text-file.js';
import { hostModules, noNativeAddOns, textEncodings } from './plugins.js';
import { POSTLUDE, PRELUDE, cheapenKeptNames, inlineSourceMap, makePathsPortable } from './rewrite.js';

export interface Bundle {
  readonly code: Buffer;
  readonly version: string;
  /** The module's absolute path. */
  readonly source: string;
  /** The author's files that went into it. */
  readonly files: readonly string[];
  readonly warnings: readonly string[];
}

/** A module that cannot be bundled. `files` are those that the messages point to. */
export class BundleError extends Error {
  override readonly name = 'BundleError';

  constructor(
    message: string,
    readonly files: readonly string[],
  ) {
    super(message);
  }
}

const MAX_MESSAGES = 5;
const MAX_QUOTED_LINE = 160;

const OPTIONS = {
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

function describeMessage({ text, location }: Message, folder: string): string {
  const isMissingPackage = /^Could not resolve "[^./]/.test(text);
  const sentence = isMissingPackage ? `${text}: install it beside the module, with npm install` : text;
  if (!location) return sentence;
  const { file, line, column, lineText } = location;
  const quoted = lineText.length <= MAX_QUOTED_LINE ? `\n    ${lineText.trim()}` : '';
  return `${shortPath(resolve(folder, file))}:${line}:${column + 1}: ${sentence}${quoted}`;
}

function toBundleError(error: unknown, path: string, folder: string): BundleError {
  const { errors, message } = error as { errors?: Message[]; message: string };
  if (!errors) return new BundleError(`${path}: ${message}`, []);
  const lines = errors.slice(0, MAX_MESSAGES).map((one) => `  ${describeMessage(one, folder)}`);
  if (errors.length > MAX_MESSAGES) lines.push(`  and ${errors.length - MAX_MESSAGES} more`);
  const isSyntax = errors.some(({ text }) => /^(Expected|Unexpected|Unterminated) /.test(text));
  return new BundleError(
    [`${path} ${isSyntax ? 'has a syntax error' : 'cannot be bundled'}:`, ...lines].join('\n'),
    errors.flatMap(({ location }) => (location ? resolve(folder, location.file) : [])),
  );
}

function locate(path: string): string {
  try {
    const real = realpathSync(path);
    if (statSync(real).isDirectory()) throw Object.assign(new Error(), { code: 'EISDIR' });
    return real;
  } catch (error) {
    throw fileError(path, error);
  }
}

async function bundleModule(path: string): Promise<Bundle> {
  const real = locate(path);
  const [folder, file] = [dirname(real), basename(real)];
  try {
    const options = { ...OPTIONS, absWorkingDir: folder };
    let result: BuildResult<typeof OPTIONS> = await build({ ...options, entryPoints: [join(folder, file)] });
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
    const code = Buffer.from(cheapenKeptNames(makePathsPortable(text, inputs)) + inlineSourceMap(map.text));
    checkBundleSize(code.length);
    return {
      code,
      version: versionOf(code),
      source: resolve(path),
      files: [...inputs].flatMap((input) =>
        /node_modules\/|^flight-udf:/.test(input) ? [] : resolve(folder, input),
      ),
      warnings: result.warnings.slice(0, MAX_MESSAGES).map((warning) => describeMessage(warning, folder)),
    };
  } catch (error) {
    throw toBundleError(error, path, folder);
  }
}

/** Bundles each module with all that it imports. The same module twice gives one bundle. */
export async function bundleModules(paths: readonly string[]): Promise<Bundle[]> {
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
