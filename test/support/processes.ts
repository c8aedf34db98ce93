import { execFileSync } from 'node:child_process';

function ps(pid, field) {
  try {
    return execFileSync('ps', ['-o', `${field}=`, '-p', String(pid)], { encoding: 'utf8' }).trim();
  } catch {
    return '';
  }
}

/** A zombie has ended, though nobody has collected it yet. */
export const isRunning = (pid) => /^[^Z]/.test(ps(pid, 'stat'));
