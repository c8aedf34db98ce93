import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const root = fileURLToPath(new URL('../..', import.meta.url));
export const fixture = (name) => join(root, 'test/fixtures', name);

/** A new folder, which is removed when the test `t` ends. */
export function tempDir(t) {
  const dir = mkdtempSync(join(tmpdir(), 'flight-udf-'));
  t.teardown(() => rmSync(dir, { recursive: true, force: true }));
  return dir;
}
