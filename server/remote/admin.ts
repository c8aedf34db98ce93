// The admin actions of docs/protocol.md, each with a time-out that fits its work.
import { isUdfError } from '../protocol/index.js';
import type {
  ActionName,
  AdminAnswers,
  AdminRequest,
  FileRange,
  Platform,
  UploadAnswer,
} from '../protocol/index.js';
import type { FlightClient } from './client.js';

// These load bundles, which the server's --load-timeout bounds, or go through the whole cache.
const SLOW_ACTIONS: ReadonlySet<ActionName> = new Set([
  'stage',
  'register',
  'import',
  'describe',
  'clear_cache',
]);
const SLOW = { timeoutMs: 30 * 60 * 1000 };
const SLOWEST_BYTES_PER_MS = 100;

/** Runs an action whose body and answer are JSON. */
export async function ask<Name extends Exclude<ActionName, 'download' | 'download_files'>>(
  client: FlightClient,
  name: Name,
  request: AdminRequest<Name>,
): Promise<AdminAnswers[Name]> {
  const body = Buffer.from(JSON.stringify(request));
  const answer = await client.action(`flight_udf.${name}`, body, SLOW_ACTIONS.has(name) ? SLOW : {});
  return JSON.parse(answer.toString()) as AdminAnswers[Name];
}

/** The server's platform, or nothing if its release is too old to say, and so to take bundles of format 2. */
export async function fetchPlatform(client: FlightClient): Promise<Platform | undefined> {
  try {
    return await ask(client, 'platform', {});
  } catch (error) {
    if (isUdfError(error) && error.kind === 'bad_input') return undefined;
    throw error;
  }
}

/** Stores a bundle of format 1 on the server, for a later `stage`, `register` or `import`. */
export async function upload(client: FlightClient, bundle: Buffer): Promise<UploadAnswer> {
  const answer = await client.action('flight_udf.upload', bundle, {
    timeoutMs: 15_000 + bundle.length / SLOWEST_BYTES_PER_MS,
  });
  // The first release does not say whether it repaired anything.
  return { repaired: false, ...(JSON.parse(answer.toString()) as Pick<UploadAnswer, 'version'>) };
}

/** The one file of a bundle that the server has, or its manifest if `maxFormat` allows. */
export function download(client: FlightClient, version: string, maxFormat?: number): Promise<Buffer> {
  return client.action('flight_udf.download', Buffer.from(JSON.stringify({ version, maxFormat })), SLOW);
}

/** Parts of the server's stored files, end to end. */
export function downloadFiles(client: FlightClient, ranges: readonly FileRange[]): Promise<Buffer> {
  return client.action('flight_udf.download_files', Buffer.from(JSON.stringify({ ranges })), SLOW);
}
