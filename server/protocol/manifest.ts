// The manifest of a bundle of format 2: its one spelling as bytes, its limits, and the rules that keep its paths
// inside the bundle's folder.
import { checkTarget, type Manifest, type ManifestFile, type ManifestLink } from './bundle-format.js';
import { UdfError, formatBytes } from './errors.js';
import { PLATFORM_KEYS } from './platform.js';

/** The format of a bundle that has a manifest. */
export const MANIFEST_FORMAT = 2;

/** The limits of a bundle of format 2. `entries` counts files, links and folders together. */
export const FOLDER_LIMITS = {
  bytes: 2 * 1024 ** 3,
  entries: 200_000,
  pathBytes: 1024,
  nameBytes: 255,
  manifestBytes: 64 * 1024 ** 2,
} as const;

const ROOT = '.';
const PARTS_NAMED = 5;

type Sized = Pick<ManifestFile, 'path' | 'size'>;
type Layout = Pick<Manifest, 'entry' | 'workingDirectory' | 'links'> & { readonly files: readonly Sized[] };

/** A path for a message, with its control characters escaped. */
export const quotePath = (path: string): string =>
  JSON.stringify(path.length > 200 ? `${path.slice(0, 200)}...` : path);

/** The bytes of all the files together. */
export const totalSize = (files: readonly Pick<ManifestFile, 'size'>[]): number =>
  files.reduce((sum, { size }) => sum + size, 0);

/** The packages, and the files outside packages, that weigh most. */
function heaviestParts(files: readonly Sized[], weigh: (file: Sized) => number): [string, number][] {
  const parts = new Map<string, number>();
  for (const file of files) {
    const part = /^(.*\/)?node_modules\/(@[^/]+\/)?[^/]+/.exec(file.path)?.[0] ?? file.path;
    parts.set(part, (parts.get(part) ?? 0) + weigh(file));
  }
  return [...parts].sort(([, a], [, b]) => b - a).slice(0, PARTS_NAMED);
}

function checkSize(files: readonly Sized[]): void {
  const bytes = totalSize(files);
  if (bytes <= FOLDER_LIMITS.bytes) return;
  const parts = heaviestParts(files, ({ size }) => size).map(
    ([part, size]) => `${quotePath(part)} (${formatBytes(size)})`,
  );
  throw new UdfError(
    'limit',
    `the bundle is too large: ${formatBytes(bytes)}, which is ${formatBytes(bytes - FOLDER_LIMITS.bytes)} over ` +
      `the limit of ${formatBytes(FOLDER_LIMITS.bytes)}. Its largest parts are ${parts.join(', ')}. ` +
      'Leave some out, or fetch them in setup()',
  );
}

function tooManyEntries(files: readonly Sized[]): UdfError {
  const folders = files.map(({ path }) => ({ path: parentOf(path), size: 1 }));
  const parts = heaviestParts(folders, () => 1).map(([part, count]) => `${quotePath(part)} (${count})`);
  return new UdfError(
    'limit',
    `the bundle is over the limit of ${FOLDER_LIMITS.entries} files, links and folders. ` +
      `The most files are in ${parts.join(', ')}. Leave some out, or pack them into one`,
  );
}

const badPath = (path: string, fault: string): UdfError =>
  new UdfError('bad_module', `a bundle cannot hold the path ${quotePath(path)}: ${fault}`);

function checkPath(path: string): void {
  if (Buffer.byteLength(path) > FOLDER_LIMITS.pathBytes)
    throw badPath(path, `it is over the limit of ${FOLDER_LIMITS.pathBytes} bytes`);
  if (/^(\/|[a-z]:)/i.test(path)) throw badPath(path, 'it is absolute');
  if (/[\\\0]|\p{Surrogate}/u.test(path)) throw badPath(path, 'it has a backslash, a NUL or broken Unicode');
  // Windows takes what follows a colon for a stream of the file, and drops dots and spaces from a name's end.
  if (process.platform === 'win32' && /:|[. ](\/|$)/.test(path))
    throw badPath(path, 'Windows would change it');
  for (const name of path.split('/')) {
    if (name === '' || name === '.' || name === '..')
      throw badPath(path, "a part of it is '..', '.' or empty");
    if (Buffer.byteLength(name) > FOLDER_LIMITS.nameBytes)
      throw badPath(path, `a name in it is over the limit of ${FOLDER_LIMITS.nameBytes} bytes`);
  }
}

const parentOf = (path: string): string => path.slice(0, Math.max(0, path.lastIndexOf('/'))) || ROOT;

/** Equal for two paths that the file systems of macOS or Windows take for one. */
const foldedPath = (path: string): string => path.normalize('NFD').toUpperCase().toLowerCase();

/** Refuses a layout that is over a limit, or that could not be laid out safely in one folder on every system. */
export function checkLayout({ entry, workingDirectory, files, links }: Layout): void {
  type Kind = 'file' | 'link' | 'folder';
  const entries = new Map<string, { path: string; kind: Kind }>([[ROOT, { path: ROOT, kind: 'folder' }]]);
  const add = (path: string, kind: Kind): void => {
    const key = foldedPath(path);
    const other = entries.get(key);
    if (!other) {
      if (entries.size > FOLDER_LIMITS.entries) throw tooManyEntries(files);
      entries.set(key, { path, kind });
      add(parentOf(path), 'folder');
    } else if (other.path !== path) {
      throw badPath(
        path,
        `it differs from ${quotePath(other.path)} only in case or in how accents are encoded`,
      );
    } else if (kind !== 'folder' || other.kind !== 'folder') {
      throw badPath(
        path,
        kind === other.kind ? 'it is there twice' : `it is both a ${other.kind} and a ${kind}`,
      );
    }
  };
  const checkAndAdd = (path: string, kind: Kind): void => (checkPath(path), add(path, kind));
  const kindOf = (path: string): Kind | undefined => {
    const found = entries.get(foldedPath(path));
    return found?.path === path ? found.kind : undefined;
  };

  for (const { path } of files) checkAndAdd(path, 'file');
  for (const { path } of links) checkAndAdd(path, 'link');
  if (workingDirectory !== ROOT) checkAndAdd(workingDirectory, 'folder');
  for (const { path, target } of links) {
    if ((kindOf(target) ?? 'link') === 'link')
      throw badPath(path, `it links to ${quotePath(target)}, which is no file or folder of the bundle`);
  }
  if (kindOf(entry) !== 'file') throw badPath(entry, 'it is the entry, but no file of the bundle');
  checkSize(files);
}

/** The folders that a manifest implies, each after its parent, without the root. */
export function foldersOf({ workingDirectory, files, links }: Manifest): string[] {
  const folders = new Set([ROOT]);
  const add = (folder: string): void => {
    if (folders.has(folder)) return;
    add(parentOf(folder));
    folders.add(folder);
  };
  add(workingDirectory);
  for (const { path } of [...files, ...links]) add(parentOf(path));
  return [...folders].slice(1);
}

/** A copy in the order of the paths' UTF-16 code units. */
export const sortedByPath = <T extends { readonly path: string }>(items: readonly T[]): T[] =>
  items.toSorted((a, b) => (a.path < b.path ? -1 : 1));

/** The one spelling of a manifest, whose hash is the version: JSON with no spaces, and keys and paths in order. */
export function encodeManifest(manifest: Manifest): Buffer {
  const { format, sdk, arrow, entry, workingDirectory } = manifest;
  const platform =
    manifest.platform && Object.fromEntries(PLATFORM_KEYS.map((key) => [key, manifest.platform?.[key]]));
  const files = sortedByPath(manifest.files).map(({ path, sha256, size, executable }) => ({
    path,
    sha256,
    size,
    executable,
  }));
  const links = sortedByPath(manifest.links).map(({ path, target }) => ({ path, target }));
  return Buffer.from(JSON.stringify({ format, sdk, arrow, entry, workingDirectory, platform, files, links }));
}

/** Matches a SHA-256 in hex, which is then safe to use as a file's name. */
export const SHA256_PATTERN = /^[0-9a-f]{64}$/;

type Unchecked<T> = { readonly [Key in keyof T]?: unknown } | null | undefined;

const isText = (value: unknown): value is string => typeof value === 'string';
const isCount = (value: unknown): value is number => Number.isSafeInteger(value) && (value as number) >= 0;
const isLink = (link: Unchecked<ManifestLink>): boolean => isText(link?.path) && isText(link.target);
const isFile = (file: Unchecked<ManifestFile>): boolean =>
  isText(file?.path) &&
  isText(file.sha256) &&
  SHA256_PATTERN.test(file.sha256) &&
  isCount(file.size) &&
  typeof file.executable === 'boolean';

function hasManifestShape(json: Unchecked<Manifest>): json is Manifest {
  return (
    json?.format === MANIFEST_FORMAT &&
    [json.sdk, json.arrow].every(isCount) &&
    [json.entry, json.workingDirectory].every(isText) &&
    json.platform !== null &&
    Object.values(json.platform ?? {}).every((value) => isText(value) && /^\w{1,32}$/.test(value)) &&
    Array.isArray(json.files) &&
    json.files.every(isFile) &&
    Array.isArray(json.links) &&
    json.links.every(isLink)
  );
}

/** Reads a manifest that a client sent, and refuses one that this release could not lay out. */
export function parseManifest(bytes: Buffer): Manifest {
  const malformed = (fault: string): UdfError =>
    new UdfError('bad_module', `the bundle's manifest ${fault}: \`flight-udf register\` makes a right one`);
  let json: Unchecked<Manifest>;
  try {
    json = JSON.parse(bytes.toString()) as Unchecked<Manifest>;
  } catch {
    throw malformed('is not JSON');
  }
  const { format, sdk, arrow } = json ?? {};
  if (isCount(format) && isCount(sdk) && isCount(arrow)) checkTarget({ format, sdk, arrow }, MANIFEST_FORMAT);
  if (!hasManifestShape(json)) throw malformed('lacks a member, or has one of the wrong type');
  checkLayout(json);
  if (!encodeManifest(json).equals(bytes)) throw malformed('is not in its canonical form');
  const sizes = new Map(json.files.map(({ sha256, size }) => [sha256, size]));
  if (json.files.some(({ sha256, size }) => sizes.get(sha256) !== size))
    throw malformed('gives two sizes for one hash');
  return json;
}
