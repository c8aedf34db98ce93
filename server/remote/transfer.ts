// Moving bundles of either format to a server, from this machine or from another server.
import { setTimeout as sleep } from 'node:timers/promises';
import { gzipSync } from 'node:zlib';
import {
  DOWNLOAD_LIMITS,
  DescriptorType,
  MANIFEST_FORMAT,
  UPLOAD_COMMAND,
  UdfError,
  encodeManifest,
  isUdfError,
  parseManifest,
  readWanted,
} from '../protocol/index.js';
import type {
  Bundle,
  FileRange,
  Manifest,
  ReadWanted,
  UploadAnswer,
  UploadPlan,
  UploadStart,
  WantedFile,
} from '../protocol/index.js';
import { download, downloadFiles, fetchPlatform, upload } from './admin.js';
import { gotNoAnswer, type FlightClient } from './client.js';

/** What an upload cost. The counts leave out the manifest, and what the server had already. */
export interface UploadReport extends UploadAnswer {
  readonly sentFiles: number;
  readonly sentBytes: number;
}

/** Fits the least --max-message-size, for the manifest goes before the server has said what its own is. */
const MANIFEST_MESSAGE_BYTES = 60 * 1024;
const MESSAGE_BYTES = 256 * 1024;
const MESSAGE_OVERHEAD_BYTES = 1024;
/** Before each new attempt at an upload that was cut off. Progress starts the list again. */
const RETRY_PAUSES_MS = [100, 500, 1500, 3000];

/** The same bytes in pieces of `size`, but for the last. */
async function* inPiecesOf(
  size: number,
  chunks: AsyncIterable<Buffer> | Iterable<Buffer>,
): AsyncGenerator<Buffer> {
  let piece = Buffer.allocUnsafe(size);
  let filled = 0;
  for await (const chunk of chunks) {
    for (let taken = 0; taken < chunk.length;) {
      const count = chunk.copy(piece, filled, taken);
      taken += count;
      filled += count;
      if (filled < size) continue;
      yield piece;
      [piece, filled] = [Buffer.allocUnsafe(size), 0];
    }
  }
  if (filled > 0) yield piece.subarray(0, filled);
}

/** What the attempts at one upload have done so far. */
interface Progress {
  sentBytes: number;
  sentFiles?: number;
  /** What the server lacked at the start of the latest attempt that it answered. */
  lackingBytes: number;
}

async function attemptUpload(
  client: FlightClient,
  manifest: Manifest,
  read: ReadWanted,
  progress: Progress,
): Promise<UploadAnswer> {
  const packed = gzipSync(encodeManifest(manifest));
  const call = client.put();
  try {
    const start: UploadStart = { manifestBytes: packed.length };
    await call.send({
      flightDescriptor: { type: DescriptorType.CMD, cmd: Buffer.from(UPLOAD_COMMAND) },
      appMetadata: Buffer.from(JSON.stringify(start)),
    });
    for await (const dataBody of inPiecesOf(MANIFEST_MESSAGE_BYTES, [packed])) await call.send({ dataBody });
    const { wanted, maxMessageBytes } = await call.answer<UploadPlan>();
    progress.sentFiles ??= wanted.length;
    progress.lackingBytes = wanted.reduce(
      (sum, [index, offset]) => sum + manifest.files[index].size - offset,
      0,
    );
    const messageBytes = Math.min(MESSAGE_BYTES, maxMessageBytes - MESSAGE_OVERHEAD_BYTES);
    for await (const dataBody of inPiecesOf(messageBytes, read(wanted))) {
      await call.send({ dataBody });
      progress.sentBytes += dataBody.length;
    }
    call.end();
    return await call.answer<UploadAnswer>();
  } finally {
    call.close();
  }
}

/** Uploads a bundle of format 2. If the connection is cut, it connects again and sends what is still lacking. */
export async function uploadFolder(
  client: FlightClient,
  manifest: Manifest,
  read: ReadWanted,
): Promise<UploadReport> {
  if (!(await fetchPlatform(client))) {
    throw new UdfError(
      'bad_module',
      `the bundle has several files, but the server at ${client.address} is of a release that takes only ` +
        'bundles of one file. Upgrade flight-udf there',
    );
  }
  const progress: Progress = { sentBytes: 0, lackingBytes: Infinity };
  for (let failures = 0; ; failures++) {
    const lackedBefore = progress.lackingBytes;
    try {
      const answer = await attemptUpload(client, manifest, read, progress);
      return { ...answer, sentBytes: progress.sentBytes, sentFiles: progress.sentFiles ?? 0 };
    } catch (error) {
      if (!isUdfError(error) || !gotNoAnswer(error)) throw error;
      if (progress.lackingBytes < lackedBefore) failures = 0;
      if (failures === RETRY_PAUSES_MS.length) {
        const message = `the upload was cut off, and the same command resumes it: ${error.message}`;
        throw new UdfError(error.kind, message, error.details);
      }
      await sleep(RETRY_PAUSES_MS[failures]);
    }
  }
}

async function uploadOneFile(client: FlightClient, code: Buffer): Promise<UploadReport> {
  return { ...(await upload(client, code)), sentFiles: 1, sentBytes: code.length };
}

/** Stores a bundle on the server, for a later `stage` or `register`. */
export function uploadBundle(client: FlightClient, bundle: Bundle): Promise<UploadReport> {
  if ('code' in bundle) return uploadOneFile(client, bundle.code);
  return uploadFolder(client, bundle.manifest, (wanted) => readWanted(bundle, wanted));
}

async function* downloadWanted(
  source: FlightClient,
  { files }: Manifest,
  wanted: readonly WantedFile[],
): AsyncGenerator<Buffer> {
  let ranges: FileRange[] = [];
  let room: number = DOWNLOAD_LIMITS.bytes;
  for (const [index, offset] of wanted) {
    const { sha256, size } = files[index];
    for (let start = offset; start < size;) {
      const end = Math.min(size, start + room);
      ranges.push({ sha256, start, end });
      room -= end - start;
      start = end;
      if (room > 0 && ranges.length < DOWNLOAD_LIMITS.ranges) continue;
      yield await downloadFiles(source, ranges);
      [ranges, room] = [[], DOWNLOAD_LIMITS.bytes];
    }
  }
  if (ranges.length > 0) yield await downloadFiles(source, ranges);
}

/** Gives a function that copies one version from `source` to another server, for a later `import`. */
export async function copierFrom(
  source: FlightClient,
): Promise<(version: string, target: FlightClient) => Promise<UploadReport>> {
  const maxFormat = (await fetchPlatform(source)) && MANIFEST_FORMAT;
  return async (version, target) => {
    const bytes = await download(source, version, maxFormat);
    // A bundle of format 1 starts with a comment.
    if (bytes.toString('latin1', 0, 1) !== '{') return uploadOneFile(target, bytes);
    const manifest = parseManifest(bytes);
    return uploadFolder(target, manifest, (wanted) => downloadWanted(source, manifest, wanted));
  };
}
