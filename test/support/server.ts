// Runs the real `flight-udf` program for tests. Importing this file brings dist/ up to date with the source.
import { execFile, execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { root, tempDir } from './files.js';

export { fixture, root, tempDir } from './files.js';
export const bin = join(root, 'dist/flight-udf.js');

// The developer's own FLIGHT_UDF_ variables must not reach the programs under test.
export const cleanEnv = (extra = {}) => ({ PATH: process.env.PATH, HOME: process.env.HOME, ...extra });

execFileSync(process.execPath, [join(root, 'scripts/build.js')], { env: cleanEnv() });

// While coverage is measured, the program records its own. Its workers get neither the flag nor the variable.
const { COVERAGE_FOLDER } = process.env;
const program = COVERAGE_FOLDER ? [`--import=${new URL('coverage.js', import.meta.url)}`, bin] : [bin];
const programEnv = (extra) => cleanEnv({ COVERAGE_FOLDER, ...extra });

/** Runs one command to its end. Resolves with `{ code, stdout, stderr }` whatever the code. */
export function runCli(args, { env, cwd } = {}) {
  return new Promise((resolve) => {
    execFile(
      process.execPath,
      [...program, ...args],
      { env: programEnv(env), cwd },
      (error, stdout, stderr) => resolve({ code: error ? (error.code ?? error.signal) : 0, stdout, stderr }),
    );
  });
}

/** Starts a server, which is stopped when the test `t` ends. `logs` fills with its parsed log lines. */
export async function startServer(
  t,
  { modules = [], args = [], env, listen = '127.0.0.1:0', dataDir, start = program } = {},
) {
  dataDir ??= tempDir(t);
  const command = [...start, 'serve', '--listen', listen, '--data-dir', dataDir, ...args, ...modules];
  const child = spawn(process.execPath, command, { env: programEnv(env), stdio: ['ignore', 'pipe', 'pipe'] });
  const exited = once(child, 'close');
  const stop = (signal = 'SIGTERM') => (child.kill(signal), exited);
  t.teardown(() => stop());

  const logs = [];
  let stderr = '';
  child.stderr.on('data', (chunk) => (stderr += chunk));
  const { address, httpAddress } = await new Promise((resolve, reject) => {
    createInterface(child.stdout).on('line', (line) => {
      logs.push(JSON.parse(line));
      if (logs.at(-1).msg === 'listening') resolve(logs.at(-1));
    });
    exited.then(([code]) => reject(new Error(`the server exited with ${code}: ${stderr}`)));
  });
  const cli = (words, options) => runCli([...words, '--server', address, '--data-dir', dataDir], options);
  return { address, httpAddress, dataDir, pid: child.pid, logs, stderr: () => stderr, exited, stop, cli };
}

/** Polls until `check` gives something truthy, and returns it. */
export async function eventually(check, what = String(check), limitMs = 30_000) {
  for (const deadline = Date.now() + limitMs; Date.now() < deadline; await sleep(20)) {
    const value = await check();
    if (value) return value;
  }
  throw new Error(`gave up waiting for: ${what}`);
}
