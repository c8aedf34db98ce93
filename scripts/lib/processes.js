// Runs the programs of a script, and ends them all when the script ends or is interrupted.
// Like everything in this folder it needs only Node itself, because it runs before `npm install`.
import { spawn, spawnSync } from 'node:child_process';
import { constants } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';

export const root = fileURLToPath(new URL('../..', import.meta.url));

const GRACE_MS = 5000;
const HEARTBEAT_MS = 30_000;

/** A failure whose message says all that the user needs. */
export class ScriptError extends Error {}

/** @type {Set<import('node:child_process').ChildProcess>} */
const running = new Set();
let interrupted = false;

/**
 * Starts a program. It stays in this process group, so that job control in a terminal reaches it.
 * @param {string[]} command
 * @param {import('node:child_process').SpawnOptions} [options]
 */
export function start([program, ...args], options) {
  if (interrupted) throw new ScriptError('Interrupted.');
  const child = spawn(program, args, { cwd: root, stdio: ['ignore', 'inherit', 'inherit'], ...options });
  running.add(child);
  /** @type {Promise<number | string>} the exit code, or what ended the program */
  const ended = new Promise((resolve) => {
    child.on('error', (error) => resolve(error.message));
    child.on('close', (code, signal) => resolve(code ?? String(signal)));
  }).finally(() => running.delete(child));
  return { child, ended };
}

/**
 * Runs a program to its end, and throws unless it succeeds.
 * @param {string[]} command
 * @param {import('node:child_process').SpawnOptions} [options]
 */
export async function run(command, options) {
  const code = await start(command, options).ended;
  if (code !== 0) throw new ScriptError(`\`${command.join(' ')}\` failed (${code}).`);
}

/**
 * Announces a piece of work, and keeps saying that it is under way.
 * @template T
 * @param {string} title
 * @param {() => Promise<T>} work
 */
export async function step(title, work) {
  const began = Date.now();
  const elapsed = () => `${((Date.now() - began) / 1000).toFixed(0)} s`;
  console.error(`==> ${title}`);
  const heartbeat = setInterval(() => console.error(`    still at work, ${elapsed()}`), HEARTBEAT_MS);
  try {
    return await work();
  } finally {
    clearInterval(heartbeat);
    if (Date.now() - began > 2000) console.error(`    took ${elapsed()}`);
  }
}

/**
 * The live processes among `pids` and all below them. Without `ps`, just `pids`.
 * @param {number[]} pids
 */
function liveTree(pids) {
  const { stdout } = spawnSync('ps', ['-A', '-o', 'pid=,ppid=,stat='], { encoding: 'utf8' });
  if (!stdout) return pids.filter((pid) => send(pid, 0));
  const live = [...stdout.matchAll(/(\d+) +(\d+) +[^Z\s]/g)].map(([, pid, parent]) => [+pid, +parent]);
  const tree = new Set(pids.filter((pid) => live.some(([other]) => other === pid)));
  for (const member of tree) live.forEach(([pid, parent]) => parent === member && tree.add(pid));
  return [...tree];
}

/**
 * @param {number} pid
 * @param {NodeJS.Signals | 0} signal
 */
function send(pid, signal) {
  try {
    return process.kill(pid, signal);
  } catch {
    return false;
  }
}

// The whole tree is signalled: cargo, for one, leaves its compilers running when it is ended alone.
async function stopAll() {
  let pids = liveTree([...running].flatMap(({ pid }) => pid ?? []));
  pids.forEach((pid) => send(pid, 'SIGTERM'));
  for (const deadline = Date.now() + GRACE_MS; pids.length > 0 && Date.now() < deadline;) {
    await sleep(50);
    pids = liveTree(pids);
  }
  pids.forEach((pid) => send(pid, 'SIGKILL'));
}

/**
 * Runs a script's body. However it ends, nothing that it started is left running.
 * @param {() => Promise<void>} body
 */
export async function main(body) {
  /** @type {Promise<number>} */
  const stopped = new Promise((resolve) => {
    /** @param {'SIGINT' | 'SIGTERM' | 'SIGHUP' | 'SIGPIPE'} signal */
    const interrupt = (signal) => {
      interrupted = true;
      resolve(128 + constants.signals[signal]);
    };
    for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, interrupt);
    for (const stream of [process.stdout, process.stderr]) stream.on('error', () => interrupt('SIGPIPE'));
  });
  const finished = body().then(
    () => process.exitCode ?? 0,
    (error) => {
      if (!interrupted) console.error(error instanceof ScriptError ? `\n${error.message}` : error);
      return 1;
    },
  );
  process.exitCode = await Promise.race([stopped, finished]);
  await stopAll();
}
