// Writing files so that a crash leaves the old contents or the new, never a part.
import { randomBytes } from 'node:crypto';
import { open, readdir, rename, rm } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { UdfError } from '../protocol/index.js';

const UNFINISHED_FILE = /\.[0-9a-f]{12}\.tmp$/;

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

/** Reports a failure of the disk. `what` says what could not be done. */
export function storageError(what: string, cause: unknown): UdfError {
  const { code, message } = cause as NodeJS.ErrnoException;
  const isFull = code === 'ENOSPC' || code === 'EDQUOT';
  const remedy = isFull ? '; the disk is full: free some space and try again' : '';
  return new UdfError('storage', `${what} (${message})${remedy}`, { cause });
}
