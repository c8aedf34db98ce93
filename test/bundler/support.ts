// Projects written on the spot, and deployed so that only the bundle is left of them.
import { mkdirSync, readFileSync, realpathSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { bundleModules } from '../../server/bundler/index.js';
import { ask, uploadBundle } from '../../server/remote/index.js';
import { IMPORTS } from '../deploy/support.js';
import { root, tempDir } from '../support/server.js';

/** Stands for a symbolic link among a project's files. */
export const linkTo = (target) => ({ target });

/** Writes files, by path, into a folder. */
export function writeFiles(folder, files) {
  for (const [name, contents] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    if (contents.target) symlinkSync(contents.target, join(folder, name));
    else writeFileSync(join(folder, name), contents);
  }
  return folder;
}

/** A new project, in a folder whose name needs escaping in a URL. */
export const project = (t, files) => writeFiles(join(realpathSync(tempDir(t)), 'my #1 prøject%20'), files);

/** The files of a package at `folder`. */
export function packageAt(folder, json, files) {
  const name = folder.split('node_modules/').at(-1);
  const all = { 'package.json': JSON.stringify({ name, version: '1.0.0', ...json }), ...files };
  return Object.fromEntries(Object.entries(all).map(([path, text]) => [`${folder}/${path}`, text]));
}

/** A module that starts with `top`, and whose function gives the expression `row` of the text `s`. */
export const moduleWith = (name, top, row) => `${IMPORTS}${top}
export default scalarFunction({ name: '${name}', args: { s: types.utf8 }, returns: types.utf8, volatility: 'stable',
  row: async (s) => ${row} });\n`;

export const bundleOf = async (path, options) => (await bundleModules([path], options))[0];
export const pathsOf = (bundle) => bundle.manifest.files.map(({ path }) => path);

/** Bundles a module of the project, deletes the project, and registers the bundle. */
export async function deploy(admin, folder, module, options) {
  const bundle = await bundleOf(join(folder, module), options);
  await uploadBundle(admin.client, bundle);
  rmSync(folder, { recursive: true });
  await ask(admin.client, 'register', { modules: [{ version: bundle.version, source: bundle.source }] });
  return bundle;
}

/** The example of docs/packages.md that starts with the comment `// NAME`. */
export function recipe(name) {
  const page = readFileSync(join(root, 'docs/packages.md'), 'utf8');
  return [...page.matchAll(/^```ts\n(\/\/ (\S+)\n.*?)^```$/gms)].find((match) => match[2] === name)[1];
}
