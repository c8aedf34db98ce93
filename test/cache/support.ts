import { createHash } from 'node:crypto';
import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';

export const SCOPE = { functionName: 'f', version: 'v1', settingsId: 's1' };
export const MB = 1 << 20;

export const range = (count, first = 0) => Array.from({ length: count }, (_, index) => first + index);
export const keyOf = (id) => createHash('sha256').update(String(id)).digest();
export const keysOf = (ids) => Buffer.concat(ids.map(keyOf));
export const valueOf = (id, bytes = 200) => Buffer.alloc(bytes, `<value ${id}>`);

/** The ids whose values were found. Throws if any value is not that of its id. */
export function foundIds(ids, values) {
  if (values.length !== ids.length) throw new Error(`${values.length} values for ${ids.length} keys`);
  return ids.filter((id, index) => {
    const value = values[index];
    if (value && !valueOf(id, value.length).equals(value)) throw new Error(`the value of ${id} is wrong`);
    return value !== undefined;
  });
}

export const folderBytes = (folder) =>
  readdirSync(folder)
    .map((name) => statSync(join(folder, name), { throwIfNoEntry: false })?.size ?? 0)
    .reduce((sum, size) => sum + size, 0);
