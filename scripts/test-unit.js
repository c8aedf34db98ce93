// npm run test:unit [-- [--watch] [WORD...]]: runs the tap files that start no server, or only those whose path
// has one of the words. Each is run by Node directly, since `tap run` takes twice as long to start one.
import { setMaxListeners } from 'node:events';
import { existsSync, readdirSync, watch } from 'node:fs';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { unitTestFolders } from './lib/paths.js';
import { ScriptError, main, root, start } from './lib/processes.js';
import { installNodePackages } from './lib/setup.js';

// The large packages go first, because every file that is loaded after tsx passes through its hooks.
const NODE = [process.execPath, '--import=tap', '--import=apache-arrow', '--import=tsx/esm'];
// tap's own 30 s are too few on a busy machine. The process is also killed, for tap cannot end an endless loop.
const FILE_LIMIT_MS = 300_000;
/** An editor saves in several steps. */
const SETTLE_MS = 200;

/** @param {string[]} words */
function testFiles(words) {
  const files = unitTestFolders
    .filter((folder) => existsSync(join(root, folder)))
    .flatMap((folder) =>
      readdirSync(join(root, folder), { recursive: true }).map((name) => join(folder, name)),
    )
    .filter((path) => path.endsWith('.test.ts'))
    .filter((path) => words.length === 0 || words.some((word) => path.includes(word)));
  if (files.length === 0) throw new ScriptError(`No unit test has ${words.join(' or ')} in its path.`);
  return files.sort();
}

/**
 * Prints a line, and before it all that the file printed if it failed. Resolves with whether it passed.
 * @param {string} file
 */
async function runFile(file) {
  const { child, ended } = start([...NODE, file], {
    stdio: ['ignore', 'pipe', 'pipe'],
    env: { ...process.env, TAP_TIMEOUT: String(FILE_LIMIT_MS / 1000) },
    timeout: FILE_LIMIT_MS,
    killSignal: 'SIGKILL',
  });
  const [stdout, stderr, code] = await Promise.all([text(child.stdout), text(child.stderr), ended]);
  const passed = code === 0 && /^ok /m.test(stdout);
  console.log(passed ? `ok      ${file}` : `${stdout}${stderr}FAILED  ${file}`);
  return passed;
}

/** @param {string[]} files */
async function runAll(files) {
  const began = Date.now();
  const waiting = [...files];
  const failed = [];
  const takeTurns = async () => {
    for (let file; (file = waiting.shift());) if (!(await runFile(file))) failed.push(file);
  };
  await Promise.all(Array.from({ length: availableParallelism() }, takeTurns));
  const seconds = ((Date.now() - began) / 1000).toFixed(1);
  console.log(`\n${files.length - failed.length} of ${files.length} files passed in ${seconds} s`);
  failed.forEach((file) => console.log(`FAILED  ${file}`));
  return failed.length === 0;
}

/**
 * Resolves when a file of server/ or test/ next changes. Each folder is watched by itself, so that
 * cargo's large build folders can be left out.
 * @param {AbortSignal} signal ends the watch
 */
function nextChange(signal) {
  /** @type {(folder: string) => string[]} */
  const withSubfolders = (folder) => [
    folder,
    ...readdirSync(folder, { withFileTypes: true })
      .filter((entry) => entry.isDirectory() && entry.name !== 'target')
      .flatMap((entry) => withSubfolders(join(folder, entry.name))),
  ];
  const folders = ['server', 'test'].flatMap((name) => withSubfolders(join(root, name)));
  setMaxListeners(folders.length, signal);
  return new Promise((resolve) => folders.forEach((folder) => watch(folder, { signal }, resolve)));
}

let watching = new AbortController();

await main(async () => {
  const { values, positionals } = parseArgs({
    allowPositionals: true,
    options: { watch: { type: 'boolean' } },
  });
  await installNodePackages();
  while (values.watch) {
    const changed = nextChange(watching.signal);
    await runAll(testFiles(positionals));
    console.log('Watching server/ and test/. Press Ctrl-C to stop.\n');
    await changed;
    watching.abort();
    watching = new AbortController();
    await sleep(SETTLE_MS);
  }
  if (!(await runAll(testFiles(positionals)))) process.exitCode = 1;
});
watching.abort();
