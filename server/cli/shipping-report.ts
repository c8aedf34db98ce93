// What `register` says of the files in a bundle.
import { basename } from 'node:path';
import { formatBytes, totalSize, type Bundle } from '../protocol/index.js';
import type { UploadReport } from '../remote/index.js';
import { formatTable, print, printJson, terminalSafe } from './output.js';

interface ShippedFile {
  readonly path: string;
  readonly size: number;
}

/** Largest first. */
function filesOf(bundle: Bundle): ShippedFile[] {
  if ('code' in bundle) return [{ path: `${basename(bundle.source)}.mjs`, size: bundle.code.length }];
  return bundle.manifest.files.map(({ path, size }) => ({ path, size })).sort((a, b) => b.size - a.size);
}

const describeAmount = (files: number, bytes: number): string =>
  `${files} ${files === 1 ? 'file' : 'files'}, ${formatBytes(bytes)}`;

/** One line with a bundle's size, and with what had to be sent to each server. */
export function describeShipped(
  bundle: Bundle,
  uploads: readonly (UploadReport & { server: string })[],
): string {
  const files = filesOf(bundle);
  const sent = uploads.map(({ sentFiles, sentBytes, server }) => {
    const amount = sentFiles === 0 ? 'nothing' : describeAmount(sentFiles, sentBytes);
    return uploads.length > 1 ? `${amount} to ${server}` : amount;
  });
  const shipped = describeAmount(files.length, totalSize(files));
  return terminalSafe(`${basename(bundle.source)}: shipped ${shipped} (uploaded ${sent.join('; ')})`);
}

/** Prints every file of the bundles, for `--dry-run`. */
export function printFiles(bundles: readonly Bundle[], json: boolean | undefined): void {
  const listings = bundles.map((bundle) => {
    const files = filesOf(bundle);
    return { source: bundle.source, version: bundle.version, bytes: totalSize(files), files };
  });
  if (json) return printJson(listings);
  for (const { source, version, bytes, files } of listings) {
    print(formatTable(files.map(({ path, size }) => [formatBytes(size).padStart(8), path])));
    print(
      terminalSafe(
        `${basename(source)}: would ship ${describeAmount(files.length, bytes)}, as version ${version}`,
      ),
    );
  }
}
