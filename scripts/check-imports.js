// Checks which folders of server/ import which, type-only and dynamic imports included.
// Usage: node scripts/check-imports.js [FOLDER]
import { readFileSync, readdirSync } from 'node:fs';
import { join, posix, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import ts from 'typescript';

/**
 * What each folder may import besides itself: whole folders, or single modules.
 * @type {Map<string, string[]>}
 */
const ALLOWED = new Map([
  ['columns', []],
  ['sdk', ['columns']],
  ['worker', ['sdk', 'columns']],
  ['pool', ['worker/messages', 'worker/frames']],
  ['registry', []],
  ['flight', ['pool', 'registry']],
  ['cli', ['columns', 'sdk', 'worker', 'pool', 'registry', 'flight']],
]);

/**
 * The module of server/ that a specifier names, or `undefined` for another package.
 * @param {string} file
 * @param {string} specifier
 */
function resolveSpecifier(file, specifier) {
  if (/^flight-udf(\/|$)/.test(specifier)) return 'sdk/index';
  if (!specifier.startsWith('.')) return undefined;
  return posix.join(posix.dirname(file), specifier).replace(/\.[cm]?[jt]s$/, '');
}

/**
 * @param {string} file relative to server/
 * @param {string} source
 * @returns {string[]}
 */
function breaches(file, source) {
  const [folder] = file.split('/');
  const others = ALLOWED.get(folder);
  if (!others) return [`${file}: is in none of the folders ${[...ALLOWED.keys()].join(', ')}`];

  const allowed = [folder, ...others];
  return ts.preProcessFile(source, true, true).importedFiles.flatMap(({ fileName, pos }) => {
    const target = resolveSpecifier(file, fileName);
    if (target === undefined || allowed.some((path) => `${target}/`.startsWith(`${path}/`))) return [];
    const line = source.slice(0, pos).split('\n').length;
    return `${file}:${line}: imports ${target}, but ${folder} may import only ${allowed.join(', ')}`;
  });
}

const server = process.argv[2] ?? fileURLToPath(new URL('../server', import.meta.url));
const files = readdirSync(server, { recursive: true, encoding: 'utf8' })
  .filter((path) => /\.[cm]?[jt]s$/.test(path))
  .map((path) => path.replaceAll(sep, '/'))
  .sort();
const found = files.flatMap((file) => breaches(file, readFileSync(join(server, file), 'utf8')));

found.forEach((breach) => console.error(breach));
console.log(`Import rules: ${files.length} files, ${found.length} breaches`);
if (found.length > 0 || files.length === 0) process.exitCode = 1;
