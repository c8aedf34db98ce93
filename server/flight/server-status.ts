import type { WorkerStatus } from '../pool/pool.js';
import type { FunctionStats } from './stats.js';
import type { Service } from './service.js';

export const STATUS_ACTION = 'flight_udf.status';

export interface FunctionStatus extends FunctionStats {
  readonly name: string;
  readonly version: string;
  /** The workers of the function's bundle, which its other functions share. */
  readonly workers: number;
  readonly workerMemoryBytes: number;
}

export interface ServerStatus {
  readonly uptimeSeconds: number;
  readonly gatewayMemoryBytes: number;
  readonly openStreams: number;
  readonly queuedBatches: number;
  readonly workers: readonly WorkerStatus[];
  readonly functions: readonly FunctionStatus[];
}

export function serverStatus({ pool, registry, stats, openStreams }: Service): ServerStatus {
  const { workers, queued } = pool.status();
  const functions = registry.list().map(({ info: { name }, deployment: { version } }) => {
    const own = workers.filter((worker) => worker.version === version);
    const workerMemoryBytes = own.reduce((sum, worker) => sum + worker.memoryBytes, 0);
    return { name, version, ...stats.of(name), workers: own.length, workerMemoryBytes };
  });
  return {
    uptimeSeconds: Math.round(process.uptime()),
    gatewayMemoryBytes: process.memoryUsage.rss(),
    openStreams,
    queuedBatches: queued,
    workers,
    functions,
  };
}
