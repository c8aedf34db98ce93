// Compiles the author's code, with the packages that are safe to compile, into the ES module that a worker imports.
import { basename, dirname } from 'node:path';
import { build, type OnResolveArgs, type OnResolveResult, type Plugin, type StdinOptions } from 'esbuild';
import {
  BUILD_OPTIONS,
  GENERATED,
  TEXT_FILE,
  generatedModules,
  loaderOf,
  outputOf,
} from './build-options.js';
import { classNamesIn, footerFor } from './class-names.js';
import { isDeclaredEsm, readPackageJson } from './packages.js';
import { slashedRelative } from './paths.js';
import type { SourceFile } from './scan.js';
import type { PackageFile } from './survey.js';

/** What goes into the compiled module, and what it loads from beside it. */
export interface Compilation {
  readonly entry: string;
  readonly own: ReadonlyMap<string, SourceFile>;
  readonly packageFiles: readonly PackageFile[];
  /** The author's files that ask where they are. Each is told of its place in the bundle's folder. */
  readonly located: ReadonlySet<string>;
  /** Imported files that Node is to load from the bundle's folder. */
  readonly external: ReadonlySet<string>;
  /** The way from the compiled module to where a file of this machine lies in the bundle's folder. */
  readonly pathTo: (file: string) => string;
}

/** Of the files of packages. Their names there do not tell where node_modules lay, which must not change a version. */
const PACKAGES = 'npm';
const quote = JSON.stringify;
const asUrl = (path: string): string => path.replace(/[%#?\s]/g, encodeURIComponent);

/** `require.meta` is the compiled module's own `import.meta`. */
const placeModule = (name: string): string => `
import { createRequire } from 'node:module';
import { dirname } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
export function ${name}Of(path) {
  const url = new URL(path, require.meta.url).href;
  const filename = fileURLToPath(url);
  const load = createRequire(url);
  const resolve = (specifier) => {
    if (/^\\.\\.?\\//.test(specifier)) return new URL(specifier, url).href;
    try {
      return require.meta.resolve(specifier);
    } catch {
      return pathToFileURL(load.resolve(specifier)).href;
    }
  };
  return {
    meta: { url, filename, dirname: dirname(filename), resolve },
    require: load,
    import: async (specifier, options) => import(resolve(String(specifier)), options),
  };
}`;

/** To the worker, `module.exports = { a, b }` would be one default export that is no function. */
function commonJsEntry(entry: string): StdinOptions {
  const contents = `const all = require(${quote(`./${basename(entry)}`)});
const isFunction = (value) => typeof value === 'object' && value !== null && ('evaluate' in value || 'argFields' in value);
export default [...new Set([all, ...Object.values(all ?? {})].flat().filter(isFunction))];`;
  return { contents, resolveDir: dirname(entry), sourcefile: `${GENERATED}:exports` };
}

/** A start for names that no source has. */
function unusedName(texts: readonly string[]): string {
  let name = '__place';
  while (texts.some((text) => text.includes(name))) name += '_';
  return name;
}

/** The source, with a variable for its place that its computed loads go through. No line moves. */
function withPlace({ text, computedLoads }: SourceFile, name: string, path: string): string {
  const cuts = [0, ...computedLoads.toSorted((a, b) => a - b)];
  const pieces = cuts.map((start, index) => text.slice(start, cuts[index + 1]));
  return `var ${name} = ${name}Of(${quote(asUrl(path))}); ${pieces.join(`${name}.`)}`;
}

/** Names such as `uuid@14.0.3/dist/v5.js`, by path. */
function portableNames(files: readonly PackageFile[]): Map<string, string> {
  const labels = new Map<string, string>();
  for (const root of [...new Set(files.map((file) => file.root))].sort()) {
    const { name = basename(root), version = '0' } = readPackageJson(root);
    let label = `${name}@${version}`;
    while ([...labels.values()].includes(label)) label += '+';
    labels.set(root, label);
  }
  const commonJs = new Set(files.flatMap(({ path, format }) => (format === 'cjs' ? path : [])));
  return new Map(
    files.map(({ path, root, format, imports }) => {
      // Without its package.json, only the name tells esbuild to import CommonJS as Node does.
      const needsMark = format === 'esm' && imports.some(({ target = '' }) => commonJs.has(target));
      const mark = needsMark && !path.endsWith('.mjs') && isDeclaredEsm(path) ? '.mjs' : '';
      return [path, `${labels.get(root)}/${slashedRelative(root, path)}${mark}`];
    }),
  );
}

/** It must not end as the file's name does, for esbuild takes a module's format from that. */
const standIn = (how: string, path: string): string => `${how}(${path})`;

/**
 * Modules that stand for external files. A plain import of an external ES module would run before
 * all compiled code. `await` runs it in its turn, and `namespace` hands its exports on under whatever names it has.
 */
const STAND_INS: Record<string, (path: string) => string> = {
  require: (path) => `module.exports = require(${quote(path)});`,
  import: (path) => `import loaded from 'loaded'; import ${quote(standIn('await', path))};
    export * from ${quote(standIn('namespace', path))}; export default loaded[${quote(path)}].default;`,
  await: (path) =>
    `import loaded from 'loaded'; loaded[${quote(path)}] = await import(${quote(asUrl(path))});`,
  namespace: (path) => `module.exports = require('loaded').default[${quote(path)}];`,
  loaded: () => 'export default {};',
};

function linker({ own, packageFiles, located, external, pathTo }: Compilation, place: string): Plugin {
  const names = portableNames(packageFiles);
  const byName = new Map(packageFiles.map((file) => [names.get(file.path), file]));
  const roots = [...new Set(packageFiles.map(({ root }) => root))];
  const pureRoots = new Set(roots.filter((root) => readPackageJson(root).sideEffects === false));
  // esbuild cannot compile a `require` of a module that awaits.
  const mayAwait = ![...own.values()]
    .flatMap(({ imports }) => imports)
    .some(({ kind, target = '' }) => kind === 'require-call' && own.get(target)?.format === 'esm');

  function resolveImport({ path, kind, importer, namespace }: OnResolveArgs): OnResolveResult | undefined {
    const from = namespace === PACKAGES ? byName.get(importer) : own.get(importer);
    const target = from?.imports.find((one) => one.specifier === path && one.kind === kind)?.target;
    if (target === undefined) return namespace === PACKAGES ? { path, external: true } : undefined;
    const compiled = byName.get(names.get(target) ?? '');
    if (compiled)
      return { path: names.get(target), namespace: PACKAGES, sideEffects: !pureRoots.has(compiled.root) };
    if (!external.has(target)) return undefined;
    if (kind === 'require-call' || !isDeclaredEsm(target))
      return { path: standIn('require', pathTo(target)), namespace: GENERATED };
    if (kind === 'import-statement' && mayAwait)
      return { path: standIn('import', pathTo(target)), namespace: GENERATED };
    return { path: asUrl(pathTo(target)), external: true };
  }

  return {
    name: 'linker',
    setup(build) {
      build.onResolve({ filter: /^flight-udf:/ }, ({ path }) => ({
        path: path.slice(GENERATED.length + 1),
        namespace: GENERATED,
      }));
      build.onResolve({ filter: /./, namespace: GENERATED }, ({ path }) =>
        /^(\.|node:)/.test(path) ? { path, external: true } : { path, namespace: GENERATED },
      );
      build.onResolve({ filter: /./ }, resolveImport);
      build.onLoad({ filter: /./, namespace: GENERATED }, ({ path }) => {
        const [how] = path.split('(');
        return {
          contents: how === 'place' ? placeModule(place) : STAND_INS[how](path.slice(how.length + 1, -1)),
        };
      });
      build.onLoad({ filter: /./, namespace: PACKAGES }, ({ path }) => ({
        contents: byName.get(path)?.text,
        loader: loaderOf(path),
      }));
      // An add-on that a pattern matched was never resolved.
      build.onLoad({ filter: /\.node$/, namespace: 'file' }, ({ path }) => ({
        contents: `module.exports = require(${quote(`${GENERATED}:${standIn('require', pathTo(path))}`)});`,
      }));
      build.onLoad({ filter: TEXT_FILE, namespace: 'file' }, ({ path }) => {
        const file = own.get(path);
        if (!file) return undefined;
        const contents = located.has(path) ? withPlace(file, place, pathTo(path)) : file.text;
        return { contents, loader: loaderOf(path) };
      });
    },
  };
}

/** The compiled module, with its header and its source map. */
export async function compile(compilation: Compilation): Promise<Buffer> {
  const { entry, own, packageFiles, located } = compilation;
  const texts = [...own.values(), ...packageFiles].map(({ text }) => text);
  const place = unusedName(texts);
  const places = {
    inject: [...BUILD_OPTIONS.inject, `${GENERATED}:place`],
    define: {
      'import.meta': `${place}.meta`,
      __dirname: `${place}.meta.dirname`,
      __filename: `${place}.meta.filename`,
      'require.resolve': `${place}.require.resolve`,
    },
  };
  return outputOf(
    await build({
      ...BUILD_OPTIONS,
      ...(located.size > 0 && places),
      ...(own.get(entry)?.format === 'cjs' ? { stdin: commonJsEntry(entry) } : { entryPoints: [entry] }),
      footer: { js: footerFor(classNamesIn(texts)) },
      absWorkingDir: dirname(entry),
      plugins: [generatedModules, linker(compilation, place)],
    }),
  );
}
