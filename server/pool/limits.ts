// The pool's limits, and the count of cores from which their defaults come.
import { readFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { dirname, join } from 'node:path/posix';
import type { CallLimits } from '../protocol/index.js';

/** What the operator allows the workers. */
export interface PoolLimits extends CallLimits {
  /** Workers for one bundle. */
  readonly workers: number;
  /** Workers for all bundles together. */
  readonly maxWorkers: number;
  /** Batches that one worker may have under way, which only async functions can overlap. */
  readonly workerBatches: number;
  readonly workerMemoryBytes: number;
  /** Batches, replies and dictionaries that the gateway holds for one bundle. */
  readonly maxQueueBytes: number;
  readonly timeoutMs: number;
  /** The most that a function may declare for itself. */
  readonly maxTimeoutMs: number;
  readonly loadTimeoutMs: number;
  /** How long a bundle's last worker stays without work. */
  readonly idleTimeoutMs: number;
}

function readOrEmpty(path: string): string {
  try {
    return readFileSync(path, 'utf8').trim();
  } catch {
    return '';
  }
}

function cores(quota: string, period: string): number {
  const share = Number(quota) / Number(period);
  return share > 0 ? share : Infinity; // "max", -1 and a missing file all mean no limit
}

/** The cores that this process may use. Node 20 counts the machine's, whatever the container's quota. */
export function usableCores(root = '/', machineCores = availableParallelism()): number {
  const cgroups = join(root, 'sys/fs/cgroup');
  const v1 = (name: string): string => readOrEmpty(join(cgroups, 'cpu', name));
  let limit = cores(v1('cpu.cfs_quota_us'), v1('cpu.cfs_period_us'));
  // In cgroup v2 every ancestor's quota applies too.
  let group = /^0::(\/.*)$/m.exec(readOrEmpty(join(root, 'proc/self/cgroup')))?.[1] ?? '/';
  for (; ; group = dirname(group)) {
    const [quota, period] = readOrEmpty(join(cgroups, group, 'cpu.max')).split(' ');
    limit = Math.min(limit, cores(quota, period));
    if (group === '/') return Math.min(machineCores, Math.ceil(limit));
  }
}
