// Writing files so that a crash leaves the old contents or the new, never a part.
import { execFile } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { open, readdir, rename, rm, rmdir } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import pLimit from 'p-limit';
import { UdfError } from '../protocol/index.js';

const UNFINISHED_FILE = /\.[0-9a-f]{12}\.tmp$/;
/** Flushing a whole file system also waits for what other programs wrote, so it pays only for many files. */
const MOST_SYNCED_SINGLY = 100;

/** Puts whole, synced contents at `path` or leaves it alone. The new name is durable after `syncFolder`. */
export async function replaceFile(path: string, contents: string | Uint8Array): Promise<void> {
  const temporary = `${path}.${randomBytes(6).toString('hex')}.tmp`;
  try {
    const file = await open(temporary, 'wx', 0o600);
    try {
      await file.writeFile(contents);
      await file.sync();
    } finally {
      await file.close();
    }
    await rename(temporary, path);
  } catch (error) {
    await rm(temporary, { force: true }).catch(() => undefined);
    throw error;
  }
}

/** Makes the names of a folder's files durable, where the file system can. */
export async function syncFolder(path: string): Promise<void> {
  if (process.platform === 'win32') return;
  const folder = await open(path, 'r');
  try {
    await folder.sync();
  } catch (error) {
    // Some network and shared file systems cannot sync a folder.
    if (!['EINVAL', 'ENOTSUP'].includes((error as NodeJS.ErrnoException).code ?? '')) throw error;
  } finally {
    await folder.close();
  }
}

/** Node has no syncfs(2), which flushes a whole file system in one step. Says whether sync(1) did it. */
async function syncFileSystem(path: string): Promise<boolean> {
  if (process.platform !== 'linux') return false;
  const env = { PATH: `/usr/bin:/bin:${process.env.PATH ?? ''}` };
  return promisify(execFile)('sync', ['-f', path], { env }).then(Boolean, () => false);
}

/** Makes the contents of files on one file system durable. */
export async function syncFiles(paths: readonly string[]): Promise<void> {
  if (paths.length > MOST_SYNCED_SINGLY && (await syncFileSystem(paths[0]))) return;
  await pLimit(3).map(paths, async (path) => {
    const file = await open(path, 'r');
    await file.sync().finally(() => file.close());
  });
}

/** Replaces a file, readable by its owner alone, and resolves once that would survive a power cut. */
export async function writeDurably(path: string, contents: string | Uint8Array): Promise<void> {
  await replaceFile(path, contents);
  await syncFolder(dirname(path));
}

/** Removes what a crash in `replaceFile` left behind. */
export async function removeTemporaries(folder: string): Promise<void> {
  for (const name of await readdir(folder)) {
    if (UNFINISHED_FILE.test(name)) await rm(join(folder, name), { force: true });
  }
}

/** The names in a folder, or none if it does not exist. */
export function namesIn(folder: string): Promise<string[]> {
  return readdir(folder).catch((error: NodeJS.ErrnoException) => {
    if (error.code === 'ENOENT') return [];
    throw error;
  });
}

/** Empties a folder of the names that the server gives, and no others: a data folder may hold other things too. */
export async function clearFolder(
  folder: string,
  ownName: RegExp,
  remove: (path: string) => Promise<void>,
): Promise<void> {
  for (const name of await namesIn(folder)) if (ownName.test(name)) await remove(join(folder, name));
  await removeIfEmpty(folder);
}

/** Removes a folder, unless something is in it. */
export const removeIfEmpty = (folder: string): Promise<void> => rmdir(folder).catch(() => undefined);

/** Takes a failure to read a file for damage, and gives nothing, unless the process only lacked resources. */
export function unlessTransient(error: NodeJS.ErrnoException): undefined {
  if (['EMFILE', 'ENFILE', 'ENOMEM'].includes(error.code ?? '')) throw error;
  return undefined;
}

/** Reports a failure of the disk. `what` says what could not be done. */
export function storageError(what: string, cause: unknown): UdfError {
  const { code, message } = cause as NodeJS.ErrnoException;
  const isFull = code === 'ENOSPC' || code === 'EDQUOT';
  const remedy = isFull ? '; the disk is full: free some space and try again' : '';
  return new UdfError('storage', `${what} (${message})${remedy}`, { cause });
}
