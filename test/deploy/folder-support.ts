// Bundles of format 2 that are put together by hand, so that a test decides every file.
import { createCipheriv, createHash } from 'node:crypto';
import { existsSync, lstatSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { packFolder, sha256Of } from '../../server/protocol/index.js';
import { registerOnAll } from '../../server/remote/index.js';

export const MB = 1024 * 1024;

/** Bytes that look random, and are the same for the same seed. */
export function noise(seed, size) {
  const key = createHash('sha256').update(String(seed)).digest();
  return createCipheriv('aes-256-ctr', key, Buffer.alloc(16)).update(Buffer.alloc(size));
}

export const smallFiles = (seed, count) =>
  Object.fromEntries(
    Array.from({ length: count }, (_, index) => [`a/${index % 50}/${index}`, noise(`${seed} ${index}`, 500)]),
  );

const entryOf = (name, label) => `
import * as fs from 'node:fs';
import { createHash } from 'node:crypto';
import { createRequire } from 'node:module';
const { scalarFunction, types } = globalThis[Symbol.for('flight-udf.host')]['flight-udf'];
const require = createRequire(import.meta.url);
const label = ${JSON.stringify(label)};
const read = (path) => fs.readFileSync(path, 'utf8');
const hash = (path) => createHash('sha256').update(fs.readFileSync(path)).digest('hex');
export default scalarFunction({
  name: '${name}', args: { code: types.utf8 }, returns: types.utf8, volatility: 'volatile',
  async row(code) {
    try { return String(await eval(code)); } catch (error) { return error.code ?? error.message; }
  },
});`;

/** A bundle whose one function gives the value of the code that it is called with, or the code of its error. */
export function folderBundle({ name = 'f', label = '', files = {}, executables = [], ...plan } = {}) {
  const all = { 'entry.mjs': Buffer.from(entryOf(name, label)), ...files };
  return packFolder({
    source: `/made-up/${name}.ts`,
    entry: 'entry.mjs',
    workingDirectory: '.',
    links: [],
    files: Object.entries(all).map(([path, content]) => ({
      path,
      content: content.onDisk ?? Buffer.from(content),
      executable: executables.includes(path),
    })),
    ...plan,
  });
}

/** Registers on each connection. Gives the first server's outcome, with what was sent to it. */
export async function deploy(connections, bundle) {
  const clients = [connections].flat().map(({ client }) => client);
  const uploads = new Map();
  const onUploaded = (upload) => uploads.set(upload.client, upload);
  const [{ value }] = await registerOnAll(clients, { bundles: [await bundle], env: {}, onUploaded });
  const { sentFiles, sentBytes } = uploads.get(clients[0]);
  return { ...value.functions[0], sentFiles, sentBytes };
}

export const storedPath = (dataDir, content) =>
  join(dataDir, 'bundles/files', sha256Of(Buffer.from(content)));

export const namesIn = (...parts) => (existsSync(join(...parts)) ? readdirSync(join(...parts)).sort() : []);

/** The paths of all that is not a folder, from `folder`. Links are not followed. */
export function pathsUnder(folder, inner = '') {
  return namesIn(folder, inner).flatMap((name) => {
    const path = join(inner, name);
    return lstatSync(join(folder, path)).isDirectory() ? pathsUnder(folder, path) : path;
  });
}

/** What a data folder holds of these bundles at rest, and must hold of nothing else. */
export function pathsFor(bundles) {
  const paths = bundles.flatMap(({ version, manifest }) => [
    `bundles/${version}.json`,
    ...manifest.files.map(({ sha256 }) => `bundles/files/${sha256}`),
  ]);
  return [...new Set(['admin-token', 'checked-files.json', 'lock', 'registry.json', ...paths])].sort();
}
