// A bundle is one ES module whose first line says what it was built for.
import { createHash } from 'node:crypto';
import { RegistryError } from './registry-error.js';

export const MAX_BUNDLE_BYTES = 32 * 1024 * 1024;

/** The bundle format, and the major versions of flight-udf and apache-arrow, that this release supplies. */
export const HOST = { format: 1, sdk: 0, arrow: 21 } as const;

export const BUNDLE_HEADER = `// flight-udf bundle format=${HOST.format} sdk=${HOST.sdk} arrow=${HOST.arrow}`;
const HEADER_PATTERN = /^\/\/ flight-udf bundle format=(\d+)(?: sdk=(\d+) arrow=(\d+))?/;

export function versionOf(bundle: Uint8Array): string {
  return createHash('sha256').update(bundle).digest('hex').slice(0, 16);
}

export function checkBundleSize(bytes: number): void {
  if (bytes <= MAX_BUNDLE_BYTES) return;
  const mebibytes = (count: number): number => Math.ceil((count / 2 ** 20) * 10) / 10;
  throw new RegistryError(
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
    throw new RegistryError(
      'bad_module',
      'this is not a bundle: `flight-udf register` makes one from a module',
    );
  }
  const [format, sdk, arrow] = header.slice(1).map(Number);
  if (format <= HOST.format && sdk <= HOST.sdk && arrow === HOST.arrow) return;
  throw new RegistryError(
    'bad_module',
    `the bundle is for format ${format}, flight-udf ${sdk} and apache-arrow ${arrow}, but this server has ` +
      `format ${HOST.format}, flight-udf ${HOST.sdk} and apache-arrow ${HOST.arrow}. ` +
      "Register it with the server's release of flight-udf",
  );
}
