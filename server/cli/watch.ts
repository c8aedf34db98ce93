// Running a command again whenever one of its files changes.
import { statSync } from 'node:fs';
import { resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { UdfError } from '../protocol/index.js';
import { gotNoAnswer } from '../remote/index.js';
import { printError } from './output.js';

// Polling sees editors that save by renaming, and mounted folders that send no events.
const POLL_MS = 100;
/** A failure may be fixed where no watched file shows it: a server started, a package installed. */
const RETRY_MS = 3000;

function fingerprint(path: string): string {
  try {
    const { mtimeMs, ctimeMs, size, ino } = statSync(path);
    return `${mtimeMs} ${ctimeMs} ${size} ${ino}`;
  } catch {
    return 'missing';
  }
}

/** The files that the bundler blames, if the error is the bundler's. */
const blamedFiles = (error: unknown): readonly string[] | undefined =>
  error instanceof UdfError ? error.details.files : undefined;

/** Runs `work` now and after each change, for ever. `work` names further files to watch as it learns them. */
export async function watchAndRun(
  paths: readonly string[],
  work: (watch: (paths: readonly string[]) => void) => Promise<void>,
): Promise<never> {
  const seen = new Map<string, string>();
  const watch = (more: readonly string[]): void => {
    for (const path of more.map((one) => resolve(one)))
      if (!seen.has(path)) seen.set(path, fingerprint(path));
  };
  const hasChanged = (): boolean => {
    const changed = [...seen].filter(([path, before]) => fingerprint(path) !== before);
    for (const [path] of changed) seen.set(path, fingerprint(path));
    return changed.length > 0;
  };

  watch(paths);
  process.stderr.write('watching for changes; Ctrl-C stops\n');
  for (let lastError = ''; ;) {
    let retryAt = Infinity;
    try {
      await work(watch);
    } catch (error) {
      if (String(error) !== lastError) printError(error);
      lastError = String(error);
      const files = blamedFiles(error);
      watch(files ?? []);
      if (files || gotNoAnswer(error)) retryAt = Date.now() + RETRY_MS;
    }
    let isEdited = false;
    while (!isEdited && Date.now() < retryAt) isEdited = await sleep(POLL_MS).then(hasChanged);
    // Until the writing has stopped, so that half a file is never registered.
    while (isEdited && (await sleep(POLL_MS).then(hasChanged)));
    if (isEdited) lastError = '';
  }
}
