// A bundle is one ES module whose first line says what it was built for.
import { createHash } from 'node:crypto';
import { UdfError } from './errors.js';

/** A bundle in memory, on its way from the bundler to a registry. */
export interface Bundle {
  readonly code: Buffer;
  readonly version: string;
  /** The absolute path of the module that it was built from. */
  readonly source: string;
}

/** The largest bundle that the bundler makes or a server accepts. */
export const MAX_BUNDLE_BYTES = 32 * 1024 * 1024;

/** The bundle format, and the major versions of flight-udf and apache-arrow, that this release supplies. */
export const BUNDLE_TARGET = { format: 1, sdk: 0, arrow: 21 } as const;

/** The first line of every bundle that this release makes. */
export const BUNDLE_HEADER = `// flight-udf bundle format=${BUNDLE_TARGET.format} sdk=${BUNDLE_TARGET.sdk} arrow=${BUNDLE_TARGET.arrow}`;
const HEADER_PATTERN = /^\/\/ flight-udf bundle format=(\d+)(?: sdk=(\d+) arrow=(\d+))?/;

/** A bundle's version: the first 16 hex digits of its SHA-256 hash. */
export function versionOf(bundle: Uint8Array): string {
  return createHash('sha256').update(bundle).digest('hex').slice(0, 16);
}

/** Refuses a size over `MAX_BUNDLE_BYTES`. */
export function checkBundleSize(bytes: number): void {
  if (bytes <= MAX_BUNDLE_BYTES) return;
  const mebibytes = (count: number): number => Math.ceil((count / 2 ** 20) * 10) / 10;
  throw new UdfError(
    'limit',
    `the bundle is too large: ${mebibytes(bytes)} MiB, where the size limit is ` +
      `${mebibytes(MAX_BUNDLE_BYTES)} MiB. Load big data in setup() instead of importing it`,
  );
}

/** Refuses a new bundle that this server cannot host. */
export function checkBundle(bundle: Buffer): void {
  checkBundleSize(bundle.length);
  const header = HEADER_PATTERN.exec(bundle.toString('latin1', 0, 200));
  if (!header) {
    throw new UdfError('bad_module', 'this is not a bundle: `flight-udf register` makes one from a module');
  }
  const [format, sdk, arrow] = header.slice(1).map(Number);
  if (format <= BUNDLE_TARGET.format && sdk <= BUNDLE_TARGET.sdk && arrow === BUNDLE_TARGET.arrow) return;
  throw new UdfError(
    'bad_module',
    `the bundle is for format ${format}, flight-udf ${sdk} and apache-arrow ${arrow}, but this server has ` +
      `format ${BUNDLE_TARGET.format}, flight-udf ${BUNDLE_TARGET.sdk} and apache-arrow ${BUNDLE_TARGET.arrow}. ` +
      "Register it with the server's release of flight-udf",
  );
}
