import { readFile } from 'node:fs/promises';
import * as v from 'valibot';
import { RegistryError, storageError } from './registry-error.js';
import { FOLDER_FORMAT, describeIssue, findInconsistency, stateSchema, type State } from './state.js';

export function damagedFolder(path: string, fault: string): RegistryError {
  return new RegistryError(
    'storage',
    `${path} is damaged: ${fault}. Restore it from a backup, or start on an empty --data-dir and register again`,
  );
}

/** Reads registry.json, or gives nothing if there is none. */
export async function readState(path: string): Promise<State | undefined> {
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
    throw new RegistryError(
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
