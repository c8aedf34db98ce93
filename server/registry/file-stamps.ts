// How the server knows that a file has not changed since it was hashed, without reading it again. Every write moves
// a file's ctime, which no program can set back, and a restored copy has another inode.
import { lstatSync, type BigIntStats } from 'node:fs';
import { readFile, rm } from 'node:fs/promises';
import * as v from 'valibot';
import { replaceFile } from './durable-file.js';

/** What the file system says of a file. */
export interface Stamp {
  /** Its inode, size and mtime, which a new link or mode leaves alone. */
  readonly identity: string;
  readonly ctime: string;
}

const STAMPS_FORMAT = 1;

const stampsSchema = v.object({
  format: v.literal(STAMPS_FORMAT),
  files: v.array(v.tuple([v.string(), v.string(), v.string()])),
});

/** What is at the path itself, if anything is. A link is not followed. */
export const lstatOf = (path: string): BigIntStats | undefined =>
  lstatSync(path, { bigint: true, throwIfNoEntry: false });

/** The stamp of a regular file, and nothing for anything else. */
export function stampOf(stats: BigIntStats | undefined): Stamp | undefined {
  if (!stats?.isFile()) return undefined;
  return { identity: [stats.ino, stats.size, stats.mtimeNs].join(' '), ctime: String(stats.ctimeNs) };
}

/** The size that `stampOf` put in a stamp. */
export const sizeIn = ({ identity }: Stamp): number => Number(identity.split(' ')[1]);

/** Whether both stamps exist and are equal. */
export const isSameStamp = (a: Stamp | undefined, b: Stamp | undefined): boolean =>
  a !== undefined && a.identity === b?.identity && a.ctime === b.ctime;

/** The saved stamps by hash. A list that is lost or unreadable costs only the time to hash the files again. */
export async function readStamps(path: string): Promise<Map<string, Stamp>> {
  try {
    const { files } = v.parse(stampsSchema, JSON.parse(await readFile(path, 'utf8')));
    return new Map(files.map(([sha256, identity, ctime]) => [sha256, { identity, ctime }]));
  } catch {
    return new Map();
  }
}

/** Saves stamps for the next start. */
export function writeStamps(path: string, stamps: readonly (readonly [string, Stamp])[]): Promise<void> {
  if (stamps.length === 0) return rm(path, { force: true });
  const files = stamps.map(([sha256, { identity, ctime }]) => [sha256, identity, ctime]);
  return replaceFile(path, JSON.stringify({ format: STAMPS_FORMAT, files }));
}
