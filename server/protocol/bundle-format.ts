// The two formats of a bundle. Format 1 is one ES module, whose first line says what it was built for. Format 2 is
// a folder of files, which a manifest lists by their hashes.
import { createHash } from 'node:crypto';
import { UdfError } from './errors.js';
import type { Platform } from './platform.js';

/** A bundle of format 1, on its way from the bundler to a registry. */
export interface OneFileBundle {
  readonly code: Buffer;
  readonly version: string;
  /** The absolute path of the module that it was built from. */
  readonly source: string;
}

/** A file of a bundle. Every path in a manifest starts at the bundle's root, and has `/` between its parts. */
export interface ManifestFile {
  readonly path: string;
  readonly sha256: string;
  readonly size: number;
  readonly executable: boolean;
}

/** A symbolic link. Its target is a file or folder of the bundle, never another link, and `.` is the root. */
export interface ManifestLink {
  readonly path: string;
  readonly target: string;
}

/** All that a bundle of format 2 is, but for its files' contents. Its hash is the version. */
export interface Manifest {
  readonly format: 2;
  readonly sdk: number;
  readonly arrow: number;
  /** The ES module that a worker imports. */
  readonly entry: string;
  /** Where a worker starts; `.` is the root. */
  readonly workingDirectory: string;
  /** What its native code needs, if it has any. A member that is left out may be anything. */
  readonly platform?: Partial<Platform>;
  readonly files: readonly ManifestFile[];
  readonly links: readonly ManifestLink[];
}

/** A file's bytes, or the path on this machine from which to read them. */
export type FileContent = Buffer | string;

/** A bundle of format 2, on its way from the bundler to a registry. */
export interface FolderBundle {
  readonly manifest: Manifest;
  /** By SHA-256. */
  readonly contents: ReadonlyMap<string, FileContent>;
  readonly version: string;
  /** The absolute path of the module that it was built from. */
  readonly source: string;
}

/** A bundle of either format. `'manifest' in bundle` tells them apart. */
export type Bundle = OneFileBundle | FolderBundle;

/** The largest bundle of format 1. */
export const MAX_BUNDLE_BYTES = 32 * 1024 * 1024;

/** The format of a one-file bundle, and the major versions of flight-udf and apache-arrow, that this release supplies. */
export const BUNDLE_TARGET = { format: 1, sdk: 0, arrow: 21 } as const;

/** Names the global symbol under which a worker gives those two packages to a bundle. */
export const HOST_KEY = 'flight-udf.host';

/** The first line of every one-file bundle that this release makes. */
export const BUNDLE_HEADER = `// flight-udf bundle format=${BUNDLE_TARGET.format} sdk=${BUNDLE_TARGET.sdk} arrow=${BUNDLE_TARGET.arrow}`;
const HEADER_PATTERN = /^\/\/ flight-udf bundle format=(\d+)(?: sdk=(\d+) arrow=(\d+))?/;

/** Matches a version, which is then safe to use as a file's name. */
export const VERSION_PATTERN = /^[0-9a-f]{16}$/;

/** A bundle's version: the first 16 hex digits of the SHA-256 of its one file, or of its manifest. */
export function versionOf(bundle: Uint8Array): string {
  return createHash('sha256').update(bundle).digest('hex').slice(0, 16);
}

/** The error for a stored bundle that fails its hash check. */
export const damagedBundle = (version: string): UdfError =>
  new UdfError('bad_module', `its bundle ${version} is damaged or missing: register its module again`);

/** Refuses a size over `MAX_BUNDLE_BYTES`. */
function checkBundleSize(bytes: number): void {
  if (bytes <= MAX_BUNDLE_BYTES) return;
  const mebibytes = (count: number): number => Math.ceil((count / 2 ** 20) * 10) / 10;
  throw new UdfError(
    'limit',
    `the bundle is too large: ${mebibytes(bytes)} MiB, where the size limit is ` +
      `${mebibytes(MAX_BUNDLE_BYTES)} MiB. Load big data in setup() instead of importing it`,
  );
}

/** Refuses a bundle that was built for another release. `newestFormat` is the newest that may come this way. */
export function checkTarget(
  { format, sdk, arrow }: Record<keyof typeof BUNDLE_TARGET, number>,
  newestFormat: number,
): void {
  if (format <= newestFormat && sdk <= BUNDLE_TARGET.sdk && arrow === BUNDLE_TARGET.arrow) return;
  throw new UdfError(
    'bad_module',
    `the bundle is for format ${format}, flight-udf ${sdk} and apache-arrow ${arrow}, but this server has ` +
      `format ${newestFormat}, flight-udf ${BUNDLE_TARGET.sdk} and apache-arrow ${BUNDLE_TARGET.arrow}. ` +
      "Register it with the server's release of flight-udf",
  );
}

/** Refuses a new bundle of format 1 that this server cannot host. */
export function checkBundle(bundle: Buffer): void {
  checkBundleSize(bundle.length);
  const header = HEADER_PATTERN.exec(bundle.toString('latin1', 0, 200));
  if (!header) {
    throw new UdfError('bad_module', 'this is not a bundle: `flight-udf register` makes one from a module');
  }
  const [format, sdk, arrow] = header.slice(1).map(Number);
  checkTarget({ format, sdk, arrow }, BUNDLE_TARGET.format);
}
