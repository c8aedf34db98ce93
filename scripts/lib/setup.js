// The steps that take a fresh clone to built programs. Each is quick when it has nothing to do.
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { cache, cargoTarget, client, nodeTool, venvPython } from './paths.js';
import { root, run, step } from './processes.js';
import { python } from './toolchain.js';

const REQUIREMENTS = { venv: 'requirements.txt', 'venv-peers': 'requirements-peers.txt' };
const NPM_FLAGS = ['--ignore-scripts', '--no-audit', '--no-fund'];

// Progress belongs on stderr, so that a script's results can be piped.
/** @type {import('node:child_process').SpawnOptions} */
const toStderr = { stdio: ['ignore', 2, 2] };

export const cargoOptions = { cwd: client, env: { ...process.env, CARGO_TARGET_DIR: cargoTarget } };

/** @param {string} path */
const readIfThere = (path) => (existsSync(path) ? readFileSync(path, 'utf8') : undefined);

/**
 * @param {string} lockFile
 * @returns {Record<string, { version: string, optional?: boolean }>}
 */
const lockedPackages = (lockFile) => JSON.parse(readIfThere(join(root, lockFile)) ?? '{}').packages ?? {};

export async function installNodePackages() {
  const installed = lockedPackages('node_modules/.package-lock.json');
  const isCurrent = Object.entries(lockedPackages('package-lock.json')).every(
    ([path, { version, optional }]) => path === '' || optional || installed[path]?.version === version,
  );
  if (isCurrent) return;
  // Inside another npm command, these settings would otherwise be inherited from it.
  const here = ['--include=dev', '--global=false', '--location=project', '--dry-run=false'];
  await step('Installing npm packages', () => run(['npm', 'ci', ...here, ...NPM_FLAGS], toStderr));
}

export async function buildServer({ declarations = false } = {}) {
  await installNodePackages();
  await step('Building the server', async () => {
    await run([process.execPath, 'scripts/build.js'], toStderr);
    if (declarations) await run([nodeTool('tsc')], toStderr);
  });
}

/**
 * Always builds with `--workspace`: any other selection picks other features, and compiles DataFusion again.
 * @param {string[]} flags
 */
export function buildRust(...flags) {
  const firstTime = flags.includes('--release') ? 'up to half an hour' : 'several minutes';
  return step(`Building the Rust programs (${firstTime} the first time)`, () =>
    run(['cargo', 'build', '--workspace', '--locked', ...flags], { ...cargoOptions, ...toStderr }),
  );
}

/** @param {keyof typeof REQUIREMENTS} venv */
export async function installPythonPackages(venv) {
  const requirements = join(root, 'test/python', REQUIREMENTS[venv]);
  const wanted = readFileSync(requirements, 'utf8');
  const stamp = join(cache, venv, 'installed.txt');
  if (readIfThere(stamp) === wanted && existsSync(venvPython(venv))) return;

  await step(`Installing Python packages into .cache/${venv}`, async () => {
    await run([python, '-m', 'venv', '--clear', join(cache, venv)], toStderr);
    const pip = [venvPython(venv), '-m', 'pip', '--disable-pip-version-check'];
    await run([...pip, 'install', '--quiet', '--no-compile', '--requirement', requirements], toStderr);
    writeFileSync(stamp, wanted);
  });
}

/**
 * Installs a release of Node from npm, unless it is the one that is running, and returns the folder of `node`.
 * @param {string} version such as 20 or 26.15.1
 */
export async function installNode(version) {
  if (`${process.versions.node}.`.startsWith(`${version}.`)) return dirname(process.execPath);
  // The package `node` only chooses among these, in an install script.
  const family = process.platform === 'darwin' && process.arch === 'arm64' ? 'node-bin' : 'node';
  const name = `${family}-${process.platform}-${process.arch}`;
  return join(await installIntoCache(`node-${version}`, name, version, `Node ${version}`), 'bin');
}

/**
 * Installs an npm package into a folder of .cache, once, and returns the package's path.
 * @param {string} folder
 * @param {string} name
 * @param {string} version
 * @param {string} title
 */
async function installIntoCache(folder, name, version, title) {
  const prefix = join(cache, folder);
  const installed = join(prefix, 'node_modules', name);
  // npm writes this file last, so an interrupted install is done again.
  if (existsSync(join(prefix, 'node_modules/.package-lock.json')) && existsSync(installed)) return installed;
  await step(`Installing ${title} (the npm package ${name})`, () =>
    run(['npm', 'install', '--prefix', prefix, ...NPM_FLAGS, `${name}@${version}`], toStderr),
  );
  return installed;
}

export const installDatasets = () =>
  installIntoCache('datasets', 'vega-datasets', '3.2.1', '18 MB of flights data');
