// `apache-arrow` and `flight-udf` come from the worker, so that all code there shares their classes. Code that ships
// as files finds them through small stand-in packages.
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';
import { HOST_KEY } from '../protocol/index.js';

/** A package that the worker supplies. */
export type HostPackage = 'apache-arrow' | 'flight-udf';

/** An expression for the object in which the worker keeps both. */
export const HOST_GLOBAL = `globalThis[Symbol.for('${HOST_KEY}')]`;

/** The host package that a specifier names, or a part of. */
export function hostPackageOf(specifier: string): HostPackage | undefined {
  const [name] = specifier.split('/');
  const isHost = (name === 'apache-arrow' || name === 'flight-udf') && !specifier.endsWith('/package.json');
  return isHost ? name : undefined;
}

/** Arrow's main module exports what its other modules do, but those of `util/` only under `util`. */
export const hostPartOf = (specifier: string): string =>
  specifier.startsWith('apache-arrow/util/') ? 'apache-arrow/util' : specifier.split('/')[0];

/** The bundler may not load the SDK, so esbuild reads the names from it. */
async function sdkExports(): Promise<string[]> {
  const resolveDir = fileURLToPath(new URL('.', import.meta.url));
  const { metafile } = await build({
    stdin: { contents: "export * from '../sdk/index.js';", resolveDir },
    bundle: true,
    packages: 'external',
    platform: 'node',
    format: 'esm',
    write: false,
    metafile: true,
    logLevel: 'silent',
  });
  return Object.values(metafile.outputs).flatMap(({ exports }) => exports);
}

/** The last line never runs: Node reads from it which names an ES module may import. */
function commonJs(value: string, names: readonly string[]): string {
  return `module.exports = ${value};\n0 && (module.exports = { ${names.toSorted().join(', ')} });\n`;
}

/** The files of a stand-in, by name. A worker thread has no host object, and loads the server's copy itself. */
export async function standInFiles(name: HostPackage): Promise<Record<string, string>> {
  const index = (names: readonly string[]): string => `function loadInThread() {
  const paths = require('node:worker_threads').getEnvironmentData('${HOST_KEY}');
  if (!paths) throw new Error('${name} is supplied to a worker and its threads, but not to a child process');
  return require('node:module').createRequire(paths.worker)(paths['${name}']);
}
${commonJs(`${HOST_GLOBAL}?.['${name}'] ?? loadInThread()`, names)}`;
  const packageJson = (more: Record<string, string>): string =>
    JSON.stringify({ name, exports: { '.': './index.js', './package.json': './package.json', ...more } });

  if (name === 'flight-udf')
    return { 'package.json': packageJson({}), 'index.js': index(await sdkExports()) };
  const arrow = await import('apache-arrow');
  const names = Object.keys(arrow);
  return {
    'package.json': packageJson({ './util/*': './util.js', './*': './index.js' }),
    'index.js': index(names),
    'util.js': commonJs("{ ...require('./index.js'), ...require('./index.js').util }", [
      ...new Set([...names, ...Object.keys(arrow.util)]),
    ]),
  };
}
