// Reading registry.json at start-up. A file that cannot be trusted stops the server, and nothing is removed.
import { randomBytes } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import * as v from 'valibot';
import { UdfError } from '../protocol/index.js';
import type { BundleStore } from './bundle-store.js';
import { storageError, syncFolder, writeDurably } from './durable-file.js';
import { FOLDER_FORMAT, describeIssue, findInconsistency, stateSchema, type RegistryState } from './state.js';

/** The file's name in the data folder. */
export const STATE_FILE = 'registry.json';

function damagedFolder(path: string, fault: string): UdfError {
  return new UdfError(
    'storage',
    `${path} is damaged: ${fault}. Restore it from a backup, or start on an empty --data-dir and register again`,
  );
}

/** Reads registry.json, or gives nothing if there is none. */
async function readState(path: string): Promise<RegistryState | undefined> {
  let json: unknown;
  try {
    json = JSON.parse((await readFile(path, 'utf8')).replace(/^\uFEFF/, ''));
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ENOENT') return undefined;
    // The parser's own message quotes the text, which may be a secret.
    if (error instanceof SyntaxError) throw damagedFolder(path, 'it is not valid JSON');
    throw storageError(`${path} cannot be read`, error);
  }
  if (v.is(v.object({ format: v.number() }), json) && json.format > FOLDER_FORMAT) {
    throw new UdfError(
      'storage',
      `${path} has format ${json.format}, and this release reads up to ${FOLDER_FORMAT}: upgrade flight-udf`,
    );
  }
  const parsed = v.safeParse(stateSchema, json, { abortEarly: true });
  if (!parsed.success) throw damagedFolder(path, describeIssue(parsed.issues[0]));
  const inconsistency = findInconsistency(parsed.output);
  if (inconsistency) throw damagedFolder(path, inconsistency);
  return parsed.output;
}

/** The folder's state. A folder with neither a state nor bundles gets an empty one. */
export async function readOrCreateState(folder: string, bundles: BundleStore): Promise<RegistryState> {
  const path = join(folder, STATE_FILE);
  const stored = await readState(path);
  if (stored) return stored;
  // Starting afresh would delete the bundles as unused.
  if ((await bundles.versions()).length > 0)
    throw damagedFolder(folder, `it has bundles but no ${STATE_FILE}`);
  const settingsSalt = randomBytes(32).toString('hex');
  const empty = { releases: [], functions: [], tokens: [], history: [] };
  const state: RegistryState = { format: FOLDER_FORMAT, revision: 0, settingsSalt, ...empty };
  await writeDurably(path, JSON.stringify(state));
  await syncFolder(dirname(folder)).catch(() => undefined); // The parent may be closed to us.
  return state;
}
