// What every run of esbuild has in common, and the code that a bundle holds beside the author's.
//
// No name of the author's may collide with that code. So it is written as modules, whose names esbuild keeps apart
// from all others. Only the banner and the footer are outside esbuild's view, and they mention no global.
import { extname } from 'node:path';
import type { BuildOptions, BuildResult, Loader, Plugin } from 'esbuild';
import { BUNDLE_HEADER } from '../protocol/index.js';
import { footerFor } from './class-names.js';
import { HOST_GLOBAL, hostPackageOf, hostPartOf } from './host-packages.js';

/** Of the modules that the bundler writes itself. The worker leaves their frames out of stack traces. */
export const GENERATED = 'flight-udf';

/** esbuild reserves the name `require`, and calls it for whatever CommonJS code loads from outside the bundle. */
const BANNER = `${BUNDLE_HEADER}
const require = (await import('node:module')).createRequire(import.meta.url);
require.meta = import.meta;`;

/** Puts the helper of `keepNames` in every bundle, so that the footer never meets a `__name` of the author's. */
const CLAIM_NAME_HELPER = `${GENERATED}:names`;

/** Options for all builds. Packages are resolved as Node resolves them. */
export const BUILD_OPTIONS = {
  bundle: true,
  write: false,
  metafile: true,
  logLevel: 'silent',
  format: 'esm',
  platform: 'node',
  target: 'node20',
  conditions: [],
  resolveExtensions: ['.tsx', '.ts', '.jsx', '.js', '.json', '.node'],
  charset: 'utf8',
  keepNames: true,
  sourcemap: 'inline',
  sourcesContent: false,
  outfile: '.flight-udf-bundle.mjs',
  loader: { '.wasm': 'binary' },
  inject: [CLAIM_NAME_HELPER],
  banner: { js: BANNER },
  footer: { js: footerFor([]) },
} as const satisfies BuildOptions;

/** The one file that a build made. */
export function outputOf({ outputFiles = [] }: BuildResult): Buffer {
  const script = outputFiles.find(({ path }) => path.endsWith('.mjs'));
  if (!script) throw new Error('this is not a JavaScript or TypeScript module');
  return Buffer.from(script.contents);
}

/** The files that esbuild gets as text from the bundler, which decodes UTF-16 and refuses code pages. */
export const TEXT_FILE = /\.([cm]?[jt]s|[jt]sx|json|txt)$/i;

/** Whether the file is JavaScript or TypeScript. */
export const isScript = (path: string): boolean => /\.([cm]?[jt]s|[jt]sx)$/i.test(path);

/** The loader for a `TEXT_FILE`. */
export function loaderOf(path: string): Loader {
  const extension = extname(path)
    .toLowerCase()
    .replace(/^\.[cm]?/, '');
  return extension === 'txt' ? 'text' : (extension as Loader);
}

/** Supplies the injected module, and leaves `apache-arrow` and `flight-udf` to the worker. */
export const generatedModules: Plugin = {
  name: 'generated-modules',
  setup(build) {
    build.onResolve({ filter: /^flight-udf:names$/ }, () => ({ path: 'names', namespace: GENERATED }));
    build.onLoad({ filter: /^names$/, namespace: GENERATED }, () => ({
      contents: '[].push(function named() {}); export {};',
    }));
    build.onResolve({ filter: /^(apache-arrow|flight-udf)(\/|$)/ }, ({ path }) => {
      if (!hostPackageOf(path)) return undefined;
      if (path.startsWith('flight-udf/')) {
        return { errors: [{ text: `"${path}" is not available on a server: import from "flight-udf"` }] };
      }
      return { path: hostPartOf(path), namespace: GENERATED };
    });
    build.onLoad({ filter: /^(apache-arrow|flight-udf)(\/|$)/, namespace: GENERATED }, ({ path }) => ({
      contents:
        path === 'apache-arrow/util'
          ? `module.exports = { ...${HOST_GLOBAL}['apache-arrow'], ...${HOST_GLOBAL}['apache-arrow'].util };`
          : `module.exports = ${HOST_GLOBAL}['${path}'];`,
    }));
  },
};
