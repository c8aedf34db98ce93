import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { buildSync } from 'esbuild';
import { root, tempDir } from './files.js';

/**
 * Compiles a script, with the source that it imports, into one file that plain `node` runs without a loader.
 * Throughout that file, `import.meta.url` is the URL of the script.
 */
export function standalone(t, script) {
  const folder = tempDir(t);
  symlinkSync(join(root, 'node_modules'), join(folder, 'node_modules'));
  const outfile = join(folder, 'script.mjs');
  buildSync({
    entryPoints: [script],
    outfile,
    bundle: true,
    packages: 'external',
    platform: 'node',
    format: 'esm',
    target: 'node20',
    define: { 'import.meta.url': JSON.stringify(pathToFileURL(script)) },
  });
  return outfile;
}
