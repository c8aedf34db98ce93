// Builds dist/: every source file on its own (the SDK, and what tests import), then the worker as
// a single file, because Node loads one file several times faster than the hundreds behind it.
import { mkdirSync, readFileSync, readdirSync, renameSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

const root = fileURLToPath(new URL('..', import.meta.url));
const common = { absWorkingDir: root, platform: 'node', target: 'node20', write: false, logLevel: 'warning' };
const sources = readdirSync(join(root, 'server'), { recursive: true })
  .filter((path) => path.endsWith('.ts'))
  .map((path) => join('server', path));

const bundled = { bundle: true, format: 'cjs' };
const targets = [
  { entryPoints: sources, outdir: 'dist', outbase: 'server', format: 'esm' },
  { entryPoints: ['server/worker/main.ts'], outfile: 'dist/worker.cjs', ...bundled },
  { entryPoints: ['server/worker/watchdog.ts'], outfile: 'dist/watchdog.cjs', ...bundled },
];

// Renamed into place, so that a running server never starts a worker from half a file.
function install({ path, contents }, mode = 0o644) {
  try {
    if (readFileSync(path).equals(contents)) return;
  } catch {
    mkdirSync(dirname(path), { recursive: true });
  }
  writeFileSync(`${path}.${process.pid}`, contents, { mode });
  renameSync(`${path}.${process.pid}`, path);
}

const results = await Promise.allSettled(
  targets.map(async (target) => {
    const { outputFiles } = await build({ ...common, ...target });
    outputFiles.forEach((file) => install(file));
  }),
);
install(
  {
    path: join(root, 'dist/flight-udf.js'),
    contents: Buffer.from("#!/usr/bin/env node\nimport './cli/main.js';\n"),
  },
  0o755,
);
if (results.some(({ status }) => status === 'rejected')) process.exitCode = 1;
