// Builds dist/ from server/. It does nothing if dist/ was built from the source as it is now, so whatever
// starts the real programs can run it first.
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, readdirSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { fileURLToPath } from 'node:url';

const root = fileURLToPath(new URL('..', import.meta.url));
const dist = join(root, 'dist');
/** Says what dist/ was built from, and which files the build wrote. */
const recordFile = join(dist, '.build.json');

/** @param {string} folder */
const filesIn = (folder) =>
  readdirSync(folder, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map((entry) => join(entry.parentPath ?? entry.path, entry.name))
    .sort();

const sources = filesIn(join(root, 'server'));

// Every file on its own, for the command and the SDK. The worker is also made into one file, because Node
// loads that several times faster than the hundreds behind it.
const bundled = { bundle: true, format: 'cjs' };
const TARGETS = [
  {
    entryPoints: sources.filter((path) => /(?<!\.d)\.ts$/.test(path)),
    outdir: 'dist',
    outbase: 'server',
    format: 'esm',
    // Only the coverage report reads these maps. The code does not refer to them.
    sourcemap: 'external',
    sourcesContent: false,
  },
  { entryPoints: ['server/worker/main.ts'], outfile: 'dist/worker.cjs', ...bundled },
  { entryPoints: ['server/worker/watchdog.ts'], outfile: 'dist/watchdog.cjs', ...bundled },
];
const COMMAND = {
  path: join(dist, 'flight-udf.js'),
  contents: Buffer.from("#!/usr/bin/env node\nimport './cli/main.js';\n"),
  mode: 0o755,
};

function hashInputs() {
  const settings = ['scripts/build.js', 'tsconfig.json', 'package.json', 'node_modules/.package-lock.json'];
  const hash = createHash('sha256');
  for (const path of [...sources, ...settings.map((name) => join(root, name)).filter(existsSync)]) {
    hash.update(`${relative(root, path)}\0`).update(readFileSync(path));
  }
  return hash.digest('hex');
}

/** @param {string} inputs */
function isBuiltFrom(inputs) {
  if (!existsSync(recordFile)) return false;
  const record = JSON.parse(readFileSync(recordFile, 'utf8'));
  return record.inputs === inputs && record.outputs.every((name) => existsSync(join(dist, name)));
}

/**
 * Renames the file into place, so that a running server never starts a worker from half a file.
 * @param {{ path: string, contents: Uint8Array, mode?: number }} file
 */
function install({ path, contents, mode = 0o644 }) {
  if (existsSync(path) && readFileSync(path).equals(contents)) return;
  mkdirSync(dirname(path), { recursive: true });
  const partial = `${path}.${process.pid}.partial`;
  writeFileSync(partial, contents, { mode });
  renameSync(partial, path);
}

/**
 * Removes what a deleted source left behind. Declarations, which tsc writes, stay as long as their module does.
 * @param {Set<string>} outputs
 */
function removeAllBut(outputs) {
  for (const path of filesIn(dist)) {
    // A partial file belongs to a build that is running beside this one.
    const stays = outputs.has(path.replace(/\.d\.ts$/, '.js')) || /\.\d+\.partial$/.test(path);
    if (!stays && path !== recordFile) rmSync(path, { force: true });
  }
}

/** @param {string} inputs */
async function buildAll(inputs) {
  const { build } = await import('esbuild');
  const common = {
    absWorkingDir: root,
    platform: 'node',
    target: 'node20',
    write: false,
    logLevel: 'warning',
  };
  const results = await Promise.allSettled(TARGETS.map((target) => build({ ...common, ...target })));
  const failure = results.find(({ status }) => status === 'rejected');
  // esbuild has already printed the faults that it found in the source.
  if (failure?.reason.errors) process.exit(1);
  if (failure) throw failure.reason;

  const files = [...results.flatMap(({ value }) => value.outputFiles), COMMAND];
  files.forEach(install);
  removeAllBut(new Set(files.map(({ path }) => path)));
  const outputs = files.map(({ path }) => relative(dist, path));
  install({ path: recordFile, contents: Buffer.from(JSON.stringify({ inputs, outputs })) });
}

const inputs = hashInputs();
if (!isBuiltFrom(inputs)) await buildAll(inputs);
