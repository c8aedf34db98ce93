// Small edits to esbuild's output. None moves a line, so the source map stays true.

/** What CommonJS code expects of Node. A `require` that esbuild could not follow can only find built-ins. */
export const PRELUDE = `import * as __flightUdfModule from 'node:module';
import * as __flightUdfUrl from 'node:url';
const __flightUdfFile = __flightUdfUrl.fileURLToPath(import.meta.url);
const __flightUdfFolder = __flightUdfUrl.fileURLToPath(new URL('.', import.meta.url));
const __flightUdfRequire = __flightUdfModule.createRequire(import.meta.url);
const require = Object.assign((id) => {
  if (__flightUdfModule.isBuiltin(id)) return __flightUdfRequire(id);
  const cause = String(id).endsWith('.node') ? 'it is a native add-on' : 'import it by a fixed name';
  throw Object.assign(new Error(\`Cannot find module '\${id}' in the bundle: \${cause}\`), { code: 'MODULE_NOT_FOUND' });
}, __flightUdfRequire);
var __flightUdfLoading = true;`;

/** Ends a bundle, and tells `keepNamesOnlyAtLoad` that the module has loaded. */
export const POSTLUDE = '__flightUdfLoading = false;';

/**
 * `keepNames` makes error classes keep theirs, but it also redefines the name of every inner function each
 * time that it is created, which in a row function costs more than the row. So once the module has loaded,
 * only classes are renamed.
 */
export function keepNamesOnlyAtLoad(code: string): string {
  return code
    .replace(
      /^var __name = (\(target, value\) => .*);$/m,
      'var __Name = $1, __name = (target, value) => __flightUdfLoading ? __Name(target, value) : target;',
    )
    .replace(/^( +)__name\(this, "/gm, '$1__Name(this, "');
}

/** Where node_modules lies differs from one checkout to the next, and must not change the hash. */
function portablePath(path: string): string {
  return path.replace(/^.*\/(?=node_modules\/)/, '');
}

/** Applies `portablePath` where esbuild writes an input's path: in a comment, and as a CommonJS wrapper's key. */
export function makePathsPortable(code: string, inputs: ReadonlySet<string>): string {
  return code.replace(
    /^( *\/\/ | +(?:async )?")(.*\/node_modules\/[^"\n]*)/gm,
    (whole, lead: string, path: string) => (inputs.has(path) ? lead + portablePath(path) : whole),
  );
}

/** The comment that carries a source map, so that stack traces name the author's files and lines. */
export function inlineSourceMap(json: string): string {
  const map = JSON.parse(json) as { sources: string[] };
  const portable = JSON.stringify({ ...map, sources: map.sources.map(portablePath) });
  return `//# sourceMappingURL=data:application/json;base64,${Buffer.from(portable).toString('base64')}\n`;
}
