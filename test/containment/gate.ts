import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Utf8, vectorFromArray } from 'apache-arrow';
import { tempDir } from '../support/files.js';

/** The argument for a gated function of the accidents fixture, which runs until `open` is called. */
export function closedGate(t) {
  const path = join(tempDir(t), 'open');
  return { column: vectorFromArray([path], new Utf8()), open: () => writeFileSync(path, '') };
}
