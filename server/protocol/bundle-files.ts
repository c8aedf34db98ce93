// The contents of a bundle of format 2: hashing them into a manifest, and reading those that a server wants.
import { createHash } from 'node:crypto';
import { readFileSync, statSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { BUNDLE_TARGET, versionOf } from './bundle-format.js';
import type { FileContent, FolderBundle, Manifest, ManifestFile } from './bundle-format.js';
import { UdfError } from './errors.js';
import { MANIFEST_FORMAT, checkLayout, encodeManifest, quotePath, sortedByPath } from './manifest.js';
import { fileError } from './text-file.js';
import type { WantedFile } from './upload.js';

/** A file up to this size is handled whole, by blocking calls, which cost a tenth of what the others do. */
export const SMALL_FILE_BYTES = 256 * 1024;
const READ_BYTES = 1024 * 1024;

/** A file that is to go into a bundle. */
export interface PlannedFile {
  readonly path: string;
  readonly content: FileContent;
  readonly executable?: boolean;
}

/** What the bundler has decided to ship. */
export interface FolderPlan extends Pick<Manifest, 'entry' | 'workingDirectory' | 'platform' | 'links'> {
  readonly source: string;
  readonly files: readonly PlannedFile[];
}

/** The SHA-256 of some bytes, in hex. */
export const sha256Of = (bytes: Uint8Array): string => createHash('sha256').update(bytes).digest('hex');

/** The SHA-256 of a file of about this size, which is never in memory whole unless it is small. */
export async function hashFile(path: string, size: number): Promise<string> {
  if (size <= SMALL_FILE_BYTES) return sha256Of(readFileSync(path));
  const hash = createHash('sha256');
  const buffer = Buffer.allocUnsafe(READ_BYTES);
  const file = await open(path);
  try {
    for (;;) {
      const { bytesRead } = await file.read(buffer, 0, buffer.length);
      if (bytesRead === 0) return hash.digest('hex');
      hash.update(buffer.subarray(0, bytesRead));
    }
  } finally {
    await file.close();
  }
}

function sizeOf(content: FileContent): number {
  if (typeof content !== 'string') return content.length;
  try {
    const stats = statSync(content);
    if (!stats.isFile()) throw new Error('it is not a regular file');
    return stats.size;
  } catch (error) {
    throw fileError(content, error);
  }
}

async function hashOf(content: FileContent, size: number): Promise<string> {
  if (typeof content !== 'string') return sha256Of(content);
  return hashFile(content, size).catch((error: unknown) => Promise.reject(fileError(content, error)));
}

/** Makes a bundle of format 2. A plan that is over a limit, or has a bad path, is refused before any file is read. */
export async function packFolder({ source, ...plan }: FolderPlan): Promise<FolderBundle> {
  const sized = sortedByPath(plan.files).map((file) => ({ ...file, size: sizeOf(file.content) }));
  checkLayout({ ...plan, files: sized });
  const contents = new Map<string, FileContent>();
  const files: ManifestFile[] = [];
  for (const { path, content, size, executable = false } of sized) {
    const sha256 = await hashOf(content, size);
    contents.set(sha256, content);
    files.push({ path, sha256, size, executable });
  }
  const links = sortedByPath(plan.links);
  const manifest: Manifest = { ...plan, ...BUNDLE_TARGET, format: MANIFEST_FORMAT, files, links };
  return { manifest, contents, version: versionOf(encodeManifest(manifest)), source };
}

/** The error for a file whose bytes are not those that its manifest lists. */
export function fileChanged(path: string): UdfError {
  return new UdfError(
    'bad_module',
    `the file ${quotePath(path)} changed while it was being uploaded, so it does not match its hash. ` +
      'Register again once nothing writes to it',
  );
}

/** The bytes of a file from `start` up to `end`, or fewer if it ends before that. */
export async function* readRange(path: string, start: number, end: number): AsyncGenerator<Buffer> {
  const file = await open(path);
  try {
    for (let position = start; position < end;) {
      const buffer = Buffer.allocUnsafe(Math.min(READ_BYTES, end - position));
      const { bytesRead } = await file.read(buffer, 0, buffer.length, position);
      if (bytesRead === 0) return;
      position += bytesRead;
      yield buffer.subarray(0, bytesRead);
    }
  } finally {
    await file.close();
  }
}

async function* readContent(
  content: FileContent,
  file: ManifestFile,
  offset: number,
): AsyncGenerator<Buffer> {
  if (typeof content !== 'string') {
    yield content.subarray(offset);
    return;
  }
  let position = offset;
  try {
    const pieces =
      file.size <= SMALL_FILE_BYTES
        ? [readFileSync(content).subarray(offset)]
        : readRange(content, offset, file.size + 1); // One byte more shows that it has grown.
    for await (const piece of pieces) {
      position += piece.length;
      if (position > file.size) break;
      yield piece;
    }
  } catch (error) {
    throw fileError(content, error);
  }
  if (position !== file.size) throw fileChanged(file.path);
}

/** The wanted parts of a bundle's files, one after another. The receiver checks their hashes. */
export async function* readWanted(
  { manifest, contents }: FolderBundle,
  wanted: readonly WantedFile[],
): AsyncGenerator<Buffer> {
  for (const [index, offset] of wanted) {
    const file = manifest.files.at(index);
    const content = file && contents.get(file.sha256);
    if (!file || content === undefined)
      throw new UdfError('internal', `the bundle has no file number ${index}`);
    yield* readContent(content, file, offset);
  }
}
