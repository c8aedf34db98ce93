import { execFileSync } from 'node:child_process';
import { cpSync, existsSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { root } from './processes.js';

/**
 * Commits the work tree, as it is now, to a new repository in `folder`, and returns its URL.
 * @param {string} folder
 */
export function snapshotRepository(folder) {
  const list = ['ls-files', '-z', '--cached', '--others', '--exclude-standard'];
  for (const file of execFileSync('git', list, { cwd: root, encoding: 'utf8' }).split('\0')) {
    if (file && existsSync(join(root, file))) cpSync(join(root, file), join(folder, file));
  }
  // Inside a git hook, GIT_DIR and its kin would point these commands at the real repository.
  const env = { PATH: process.env.PATH };
  const author = ['-c', 'user.name=snapshot', '-c', 'user.email=snapshot@example.invalid'];
  for (const words of [['init'], ['add', '--all'], [...author, 'commit', '--message=Snapshot']]) {
    execFileSync('git', words, { cwd: folder, env, stdio: 'pipe' });
  }
  return pathToFileURL(folder).href;
}
