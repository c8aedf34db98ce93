// Says which of Node, Rust and Python is missing or too old, before anything is built.
import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ScriptError, root } from './processes.js';

export const python = process.env.PYTHON ?? 'python3';

/**
 * What a program prints, or `undefined` if it is missing or fails.
 * @param {string} program
 * @param {string[]} args
 */
function output(program, ...args) {
  const { status, stdout } = spawnSync(program, args, { encoding: 'utf8' });
  return status === 0 ? stdout : undefined;
}

/**
 * @param {{ name: string, found: string | undefined, least: string, remedy: string }} tool
 * @returns {string | undefined}
 */
function versionProblem({ name, found, least, remedy }) {
  const version = found?.match(/\d+\.\d+(\.\d+)?/)?.[0];
  if (!version) return `${name} is missing: version ${least} or later is needed. ${remedy}`;
  if (version.localeCompare(least, 'en', { numeric: true }) >= 0) return undefined;
  return `${name} ${version} is too old: version ${least} or later is needed. ${remedy}`;
}

/** @type {Record<'node' | 'rust' | 'python', () => string | undefined>} */
const problems = {
  node: () =>
    versionProblem({
      name: 'Node',
      found: process.version,
      least: '20',
      remedy: 'Get it from https://nodejs.org.',
    }),
  rust: () =>
    versionProblem({
      name: 'Rust (cargo)',
      found: output('cargo', '--version'),
      least: readFileSync(join(root, 'client/Cargo.toml'), 'utf8').match(/rust-version = "(.+)"/)?.[1] ?? '1',
      remedy: 'Get it from https://rustup.rs, or run `rustup update`.',
    }) ??
    (output(process.env.CC?.split(' ')[0] ?? 'cc', '--version') === undefined
      ? 'A C compiler (cc) is missing, and Rust links with it. Install build-essential, or the Xcode tools.'
      : undefined),
  python: () =>
    versionProblem({
      name: `Python (${python})`,
      found: output(python, '--version'),
      least: '3.11',
      remedy: 'Get it from https://www.python.org, or name another interpreter in PYTHON.',
    }) ??
    (output(python, '-c', 'import ensurepip, venv') === undefined
      ? "Python's venv module is missing. On Debian and Ubuntu, install python3-venv."
      : undefined),
};

/** @param {(keyof typeof problems)[]} tools */
export function requireTools(...tools) {
  const found = tools.flatMap((tool) => problems[tool]() ?? []);
  if (found.length > 0) throw new ScriptError(found.join('\n'));
}
