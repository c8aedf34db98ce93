import { existsSync, readFileSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';

interface Manifest {
  readonly version: string;
  readonly dependencies?: Record<string, string | undefined>;
  readonly devDependencies?: Record<string, string | undefined>;
}

const root = resolve(fileURLToPath(new URL('../..', import.meta.url)));
const readManifest = (folder: string): Manifest =>
  JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8')) as Manifest;

export const ownVersion = readManifest(root).version;

/** Where this copy came from, as npm spells it: a checkout, a tarball, a git URL or a range of versions. */
export function ownOrigin(): string | undefined {
  if (basename(dirname(root)) !== 'node_modules') return `file:${root}`;
  const installer = dirname(dirname(root));
  if (!existsSync(join(installer, 'package.json'))) return undefined;
  const { dependencies, devDependencies } = readManifest(installer);
  const origin = dependencies?.['flight-udf'] ?? devDependencies?.['flight-udf'];
  return origin?.startsWith('file:') ? `file:${resolve(installer, origin.slice('file:'.length))}` : origin;
}
