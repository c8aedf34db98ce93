import { readFileSync, readdirSync } from 'node:fs';

/**
 * @typedef {object} Run
 * @property {number} minutes
 * @property {(cleanUp: () => unknown) => void} teardown
 * @property {(holds: boolean, finding: string) => void} check
 */

/** @type {(pid: number, field?: 'VmRSS' | 'VmHWM') => number} */
export function megabytes(pid, field = 'VmRSS') {
  const [, kilobytes] = new RegExp(`${field}:\\s+(\\d+)`).exec(readFileSync(`/proc/${pid}/status`, 'utf8'));
  return Math.round(kilobytes / 1024);
}

/** @type {(pid: number) => number} */
export const descriptors = (pid) => readdirSync(`/proc/${pid}/fd`).length;

/** @type {(values: number[]) => number} */
export const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

/** @type {(work: () => Promise<unknown>) => Promise<number>} */
export async function milliseconds(work) {
  const began = performance.now();
  await work();
  return Math.round(performance.now() - began);
}
