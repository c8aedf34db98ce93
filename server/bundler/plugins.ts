// The esbuild plugins that decide what a bundle may hold.
import { readFile } from 'node:fs/promises';
import { extname } from 'node:path';
import type { Loader, Plugin } from 'esbuild';
import { decodeText, isPlainUtf8 } from '../protocol/index.js';

const HOST_NAMESPACE = 'flight-udf';
const HOST = "globalThis[Symbol.for('flight-udf.host')]";

/** Leaves `apache-arrow` and `flight-udf` to the worker, so that all code there shares their classes. */
export const hostModules: Plugin = {
  name: 'host-modules',
  setup(build) {
    build.onResolve({ filter: /^(apache-arrow|flight-udf)(\/|$)/ }, ({ path }) => {
      if (path.endsWith('/package.json')) return undefined;
      if (path.startsWith('flight-udf/')) {
        return { errors: [{ text: `"${path}" is not available on a server: import from "flight-udf"` }] };
      }
      return {
        path: path.startsWith('apache-arrow/util/') ? 'apache-arrow/util' : path.split('/')[0],
        namespace: HOST_NAMESPACE,
      };
    });
    build.onLoad({ filter: /./, namespace: HOST_NAMESPACE }, ({ path }) => ({
      contents:
        path === 'apache-arrow/util'
          ? `module.exports = { ...${HOST}['apache-arrow'], ...${HOST}['apache-arrow'].util };`
          : `module.exports = ${HOST}['${path}'];`,
    }));
  },
};

const NATIVE_ADD_ON = 'a native add-on, which a bundle cannot hold: use a JavaScript or WebAssembly library';

/** Fails the build at a native add-on, or at a package whose job is to load one. */
export const noNativeAddOns: Plugin = {
  name: 'no-native-add-ons',
  setup(build) {
    const loaders = /^(bindings|node-gyp-build(-optional-packages)?|(@mapbox\/)?node-pre-gyp)$/;
    build.onResolve({ filter: loaders }, ({ path }) => ({
      errors: [{ text: `"${path}" loads ${NATIVE_ADD_ON}` }],
    }));
    // On load, not on resolve: './util.node' may well mean util.node.js.
    build.onLoad({ filter: /\.node$/, namespace: 'file' }, ({ path }) => ({
      errors: [{ text: `${path} is ${NATIVE_ADD_ON}` }],
    }));
  },
};

function loaderOf(path: string): Loader {
  const extension = extname(path)
    .toLowerCase()
    .replace(/^\.[cm]?/, '');
  return extension === 'txt' ? 'text' : (extension as Loader);
}

/** Decodes the author's UTF-16 files and refuses code pages. esbuild alone would turn both into U+FFFD. */
export const textEncodings: Plugin = {
  name: 'text-encodings',
  setup(build) {
    build.onLoad({ filter: /\.([cm]?[jt]s|[jt]sx|json|txt)$/i, namespace: 'file' }, async ({ path }) => {
      if (/[\\/]node_modules[\\/]/.test(path)) return undefined;
      const bytes = await readFile(path);
      if (isPlainUtf8(bytes)) return undefined;
      try {
        return { contents: decodeText(bytes, path), loader: loaderOf(path) };
      } catch (error) {
        return { errors: [{ text: (error as Error).message }] };
      }
    });
  },
};
