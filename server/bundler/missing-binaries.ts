// What `register` says when a server's native code is missing, with the command that fetches it.
import { sep } from 'node:path';
import { UdfError, describePlatform, type Platform } from '../protocol/index.js';
import { installedRootOf, readPackageJson } from './packages.js';
import { shortPath } from './paths.js';

/** A file of machine code. */
export interface Binary {
  readonly path: string;
  readonly needs: Partial<Platform>;
}

/** A variant that a server needs. */
export interface Variant {
  readonly owner: string;
  readonly platform: Platform;
  /** As `npm install` takes it. */
  readonly spec: string;
  readonly isInstalled: boolean;
}

/** A package's name, for a message. */
export const nameOf = (root: string): string => readPackageJson(root).name ?? shortPath(root);
const shellWord = (word: string): string =>
  /^[\w@/.:+=-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
const refusal = (message: string): UdfError => new UdfError('bad_module', message);

/**
 * npm refuses a package for another platform without --force, and with --no-save it removes what the last such
 * command installed. So the command names every variant. pnpm takes platforms, and must be told this machine's too.
 */
function fetchCommand(variants: readonly Variant[]): string {
  if (!variants.some(({ owner }) => owner.includes(`${sep}.pnpm${sep}`)))
    return `npm install --no-save --force ${[...new Set(variants.map(({ spec }) => shellWord(spec)))].join(' ')}`;
  const flags = variants.flatMap(({ platform: { os, arch, libc } }) => [
    `--os=${os}`,
    `--cpu=${arch}`,
    ...(libc ? [`--libc=${libc}`] : []),
  ]);
  return `pnpm install --force ${[...new Set(['--os=current', '--cpu=current', '--libc=current', ...flags])].join(' ')}`;
}

/** The folder in which the package was installed. */
const projectOf = (root: string): string => shortPath(root.split(`${sep}node_modules${sep}`)[0]);

/** Fails unless every variant is installed. */
export function checkVariants(variants: readonly Variant[]): void {
  const missing = variants.filter(({ isInstalled }) => !isInstalled);
  if (missing.length === 0) return;
  const list = (describe: (variant: Variant) => string): string =>
    [...new Set(missing.map(describe))].join(' and ');
  const folder = projectOf(missing[0].owner);
  throw refusal(
    `the native code of ${list(({ owner }) => nameOf(owner))} is not installed for the server's ` +
      `${list(({ platform }) => describePlatform(platform))}. Fetch it${folder === '.' ? '' : ` in ${folder}`}, ` +
      `and register again:\n  ${fetchCommand(variants)}`,
  );
}

/** For a package that downloads or compiles one binary as it is installed. */
export function noFittingAddOn(owner: string, found: readonly Binary[], platform: Platform): UdfError {
  const built = [...new Set(found.map(({ needs }) => describePlatform(needs)))].join(', ');
  const lead = `has a native add-on for ${built}, but none for the server's ${describePlatform(platform)}`;
  if (!installedRootOf(owner))
    return refusal(
      `${shortPath(owner)} ${lead}. Build it on a machine like the server, and register from there`,
    );
  const { dependencies = {} } = readPackageJson(owner);
  const { os, arch, libc, abi } = platform;
  const rebuild = `npm rebuild ${shellWord(nameOf(owner))}`;
  if (!('prebuild-install' in dependencies)) {
    return refusal(
      `${nameOf(owner)} ${lead}. It gets its binary as it is installed, so run this on a machine like the server, ` +
        `such as a container of its image, and register from there:\n  ${rebuild}`,
    );
  }
  const settings = { platform: os, arch, libc, target: abi };
  const variables = Object.entries(settings).flatMap(([key, value]) =>
    value ? `npm_config_${key}=${shellWord(value)}` : [],
  );
  return refusal(
    `${nameOf(owner)} ${lead}. This fetches it in place of this machine's, which \`${rebuild}\` brings back:\n` +
      `  ${variables.join(' ')} ${rebuild}`,
  );
}

/** For a package that has variants, but none for the platform. */
export function noVariant(root: string, platform: Platform): UdfError {
  return refusal(
    `${nameOf(root)} has native code, and publishes no binary for the server's ${describePlatform(platform)}`,
  );
}
