// Checks what the files of server/ import: which folders, which packages, and that none imports itself in a circle.
// Usage: node scripts/check-imports.js [FOLDER]
import { readFileSync, readdirSync } from 'node:fs';
import { isBuiltin } from 'node:module';
import { join, posix, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import ts from 'typescript';

/** The folders that each folder may import. It may also import whatever those may. */
const LAYERS = new Map([
  ['protocol', []],
  ['columns', ['protocol']],
  ['sdk', ['columns']],
  ['worker', ['sdk']],
  ['pool', ['protocol']],
  ['registry', ['protocol']],
  ['cache', ['protocol']],
  ['gateway', ['pool', 'registry', 'cache']],
  ['remote', ['protocol']],
  ['bundler', ['protocol']],
  ['cli', ['worker', 'gateway', 'remote', 'bundler']],
]);

/**
 * @typedef {object} Import
 * @property {number} line
 * @property {string} specifier
 * @property {string} [module] the file of server/ that it names, without its extension; absent for a package
 * @property {boolean} isLoaded whether it is loaded with the importing file, unlike a type or a dynamic import
 */

/**
 * @param {string} folder
 * @returns {string[]} the folder, and all that it may import
 */
const reachOf = (folder) => [...new Set([folder, ...LAYERS.get(folder).flatMap(reachOf)])];

/** @param {string} path */
const withoutExtension = (path) => path.replace(/\.[cm]?[jt]s$/, '');

/**
 * @param {string} file
 * @param {string} specifier
 */
function moduleOf(file, specifier) {
  if (/^flight-udf(\/|$)/.test(specifier)) return 'sdk/index';
  return specifier.startsWith('.') ? withoutExtension(posix.join(posix.dirname(file), specifier)) : undefined;
}

/**
 * @param {string} file relative to server/
 * @param {string} source
 * @returns {Import[]}
 */
function importsOf(file, source) {
  const loaded = ts
    .createSourceFile(file, source, ts.ScriptTarget.Latest)
    .statements.filter((node) => node.moduleSpecifier && !node.isTypeOnly && !node.importClause?.isTypeOnly);
  return ts.preProcessFile(source, true, true).importedFiles.map(({ fileName, pos }) => ({
    line: source.slice(0, pos).split('\n').length,
    specifier: fileName,
    module: moduleOf(file, fileName),
    isLoaded: loaded.some((node) => node.pos <= pos && pos < node.end),
  }));
}

/**
 * Why the folder may not make this import, or `undefined` if it may.
 * @param {string} folder
 * @param {Import} imported
 */
function objection(folder, { specifier, module }) {
  if (module !== undefined) {
    const reach = reachOf(folder);
    if (reach.includes(module.split('/')[0])) return undefined;
    return `imports ${module}, but ${folder} may import only ${reach.join(', ')}`;
  }
  if (folder === 'protocol' && !isBuiltin(specifier)) {
    return `imports ${specifier}, but protocol may import no package, because every process loads it`;
  }
  if (reachOf('gateway').includes(folder) && /^(@?apache-arrow)(\/|$)/.test(specifier)) {
    return `imports ${specifier}, but the gateway passes Arrow data on without decoding it`;
  }
  return undefined;
}

/**
 * @param {string} file
 * @param {Import[]} imports
 * @returns {string[]}
 */
function breaches(file, imports) {
  const [folder] = file.split('/');
  if (!LAYERS.has(folder)) return [`${file}: is in none of the folders ${[...LAYERS.keys()].join(', ')}`];
  return imports.flatMap((imported) => {
    const reason = objection(folder, imported);
    return reason ? `${file}:${imported.line}: ${reason}` : [];
  });
}

/**
 * Finds files that load each other, so that one of them runs before what it imports is defined.
 * @param {Map<string, Import[]>} importsByFile
 * @returns {string[]}
 */
function cycles(importsByFile) {
  const fileOf = new Map([...importsByFile.keys()].map((file) => [withoutExtension(file), file]));
  const visited = new Set();
  /** @type {(file: string, trail: string[]) => string[]} */
  const visit = (file, trail) => {
    if (trail.includes(file)) {
      return [`${file}: is in the cycle ${[...trail.slice(trail.indexOf(file)), file].join(' -> ')}`];
    }
    if (visited.has(file)) return [];
    visited.add(file);
    return importsByFile
      .get(file)
      .filter(({ module, isLoaded }) => isLoaded && fileOf.has(module))
      .flatMap(({ module }) => visit(fileOf.get(module), [...trail, file]));
  };
  return [...importsByFile.keys()].flatMap((file) => visit(file, []));
}

const server = process.argv[2] ?? fileURLToPath(new URL('../server', import.meta.url));
const importsByFile = new Map(
  readdirSync(server, { recursive: true, encoding: 'utf8' })
    .filter((path) => /\.[cm]?[jt]s$/.test(path))
    .map((path) => path.replaceAll(sep, '/'))
    .sort()
    .map((file) => [file, importsOf(file, readFileSync(join(server, file), 'utf8'))]),
);
const found = [
  ...[...importsByFile].flatMap(([file, imports]) => breaches(file, imports)),
  ...cycles(importsByFile),
];

found.forEach((breach) => console.error(breach));
console.log(`Import rules: ${importsByFile.size} files, ${found.length} breaches`);
if (found.length > 0 || importsByFile.size === 0) process.exitCode = 1;
