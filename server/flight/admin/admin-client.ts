import type { FlightClient } from '../client.js';
import type { ActionName, Answers, Request } from './messages.js';

// These load bundles, which the server's --load-timeout bounds.
const SLOW_ACTIONS: ReadonlySet<ActionName> = new Set(['stage', 'register', 'import', 'describe']);
const SLOW = { timeoutMs: 30 * 60 * 1000 };
const SLOWEST_BYTES_PER_MS = 100;

export async function ask<Name extends Exclude<ActionName, 'download'>>(
  client: FlightClient,
  name: Name,
  request: Request<Name>,
): Promise<Answers[Name]> {
  const body = Buffer.from(JSON.stringify(request));
  const answer = await client.action(`flight_udf.${name}`, body, SLOW_ACTIONS.has(name) ? SLOW : {});
  return JSON.parse(answer.toString()) as Answers[Name];
}

export async function upload(client: FlightClient, bundle: Buffer): Promise<void> {
  await client.action('flight_udf.upload', bundle, {
    timeoutMs: 15_000 + bundle.length / SLOWEST_BYTES_PER_MS,
  });
}

export function download(client: FlightClient, version: string): Promise<Buffer> {
  return client.action('flight_udf.download', Buffer.from(JSON.stringify({ version })), SLOW);
}
