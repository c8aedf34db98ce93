export interface PoolLimits {
  /** Workers for one bundle. */
  readonly workers: number;
  /** Workers for all bundles together. */
  readonly maxWorkers: number;
  /** Batches that one worker may have under way, which only async functions can overlap. */
  readonly workerBatches: number;
  readonly workerMemoryBytes: number;
  readonly timeoutMs: number;
  /** The most that a function may declare for itself. */
  readonly maxTimeoutMs: number;
  readonly loadTimeoutMs: number;
  /** How long a bundle's last worker stays without work. */
  readonly idleTimeoutMs: number;
  readonly maxMessageBytes: number;
  readonly maxRows: number;
}

export function formatBytes(bytes: number): string {
  const units = ['B', 'KB', 'MB', 'GB'];
  const power = Math.min(units.length - 1, Math.floor(Math.log2(Math.max(bytes, 1)) / 10));
  return `${Number((bytes / 1024 ** power).toFixed(1))}${units[power]}`;
}

export const formatDuration = (ms: number): string => (ms % 1000 === 0 ? `${ms / 1000}s` : `${ms}ms`);
