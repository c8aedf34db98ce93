// Node looks in every folder above a module, for the package.json that says how to read it and for the packages that
// it imports. A data folder is often inside a project, where a bundle would find what other servers lack. So the
// folder just above a bundle's root ends both searches, for threads and child processes too.
import { mkdirSync, symlinkSync } from 'node:fs';
import { mkdir, readFile, readdir, realpath, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { lstatOf } from './file-stamps.js';
import { forEachInSlices } from './time-slices.js';

/** Any import of this package fails as that of a missing one does. Without `exports`, `require` would look further. */
const ABSENT_PACKAGE = { exports: { '.': './is-not-in-the-bundle', './*': './is-not-in-the-bundle/*' } };

async function writePackageJson(folder: string, contents: object): Promise<void> {
  const [path, text] = [join(folder, 'package.json'), JSON.stringify(contents)];
  if ((await readFile(path, 'utf8').catch(() => '')) === text) return;
  await mkdir(folder, { recursive: true });
  await writeFile(path, text);
}

async function packagesIn(folder: string): Promise<string[]> {
  const names = (await readdir(folder).catch(() => [])).filter((name) => !name.startsWith('.'));
  const packages = names.map(async (name) =>
    name.startsWith('@') ? (await packagesIn(join(folder, name))).map((inner) => `${name}/${inner}`) : name,
  );
  return (await Promise.all(packages)).flat();
}

async function packagesAbove(folder: string): Promise<string[]> {
  const parent = dirname(folder);
  if (parent === folder) return [];
  return [...(await packagesIn(join(parent, 'node_modules'))), ...(await packagesAbove(parent))];
}

/** Hides, from the modules under `folder`, every package.json and every package that is above it now. */
export async function writeBoundary(folder: string): Promise<void> {
  await writePackageJson(folder, {});
  const hidden = await packagesAbove(await realpath(folder));
  if (hidden.length === 0) return;
  const absent = join(folder, 'absent');
  await writePackageJson(absent, ABSENT_PACKAGE);
  await forEachInSlices(hidden, (name) => {
    const path = join(folder, 'node_modules', name);
    if (lstatOf(path)) return;
    mkdirSync(dirname(path), { recursive: true });
    symlinkSync(absent, path, 'junction');
  });
}
