// The first release, built from the repository's history, so that tests can run it beside this one.
import { execFile, spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { cleanEnv, root } from '../support/server.js';
import { runTool } from '../support/tools.js';

const COMMIT = '0d23d64';
const PARTS = ['package.json', 'package-lock.json', 'tsconfig.json', 'proto', 'server', 'scripts/build.js'];

function reasonToSkip() {
  if (!existsSync(join(root, '.git'))) return `this is not a git checkout, so it lacks commit ${COMMIT}`;
  const { status } = spawnSync('git', ['rev-parse', '--verify', '--quiet', `${COMMIT}^{commit}`], {
    cwd: root,
  });
  if (status === 1) return `this checkout's history lacks commit ${COMMIT}: run \`git fetch --unshallow\``;
  return status !== 0 && !process.env.CI && 'git is not installed, or cannot read this checkout';
}

/** The `skip` option of a test that needs the release. In CI, nothing but a missing commit skips it. */
export const unlessInHistory = reasonToSkip();

/** Resolves with the folder of the built release. It has its own dependencies, whatever ours have become. */
export async function buildRelease() {
  const folder = join(root, '.cache', `release-${COMMIT}`);
  if (existsSync(folder)) return folder;
  mkdirSync(join(root, '.cache'), { recursive: true });
  // Renamed into place when whole, because several tests may build it at once.
  const cwd = mkdtempSync(`${folder}-`);
  try {
    await runTool(['git', 'archive', '--output', join(cwd, 'source.tar'), COMMIT, ...PARTS], { cwd: root });
    await runTool(['tar', '-xf', 'source.tar'], { cwd });
    await runTool(['npm', 'ci', '--omit=dev', '--ignore-scripts'], { cwd });
    await runTool([process.execPath, 'scripts/build.js'], { cwd });
    renameSync(cwd, folder);
  } catch (error) {
    if (!existsSync(folder)) throw error;
  } finally {
    rmSync(cwd, { recursive: true, force: true });
  }
  return folder;
}

/** Runs one command of the release to its end. Resolves with `{ code, stdout, stderr }` whatever the code. */
export function runRelease(folder, args) {
  const words = [join(folder, 'dist/flight-udf.js'), ...args];
  return new Promise((resolve) => {
    execFile(process.execPath, words, { env: cleanEnv() }, (error, stdout, stderr) =>
      resolve({ code: error ? (error.code ?? error.signal) : 0, stdout, stderr }),
    );
  });
}
