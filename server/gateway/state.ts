// What the handlers of all calls share.
import type { Logger } from 'pino';
import type { DiskCache } from '../cache/index.js';
import type { Pool, PoolLimits, Trace } from '../pool/index.js';
import type { Failure, ServerStatus } from '../protocol/index.js';
import type { Registry } from '../registry/index.js';
import type { Access } from './access.js';
import { QueuedBytes } from './exchange/batch-queue.js';
import { BindingCache } from './exchange/binding-cache.js';
import { Stats } from './stats.js';

/** What the operator allows the callers. */
export interface GatewayLimits extends Pick<PoolLimits, 'maxQueueBytes'> {
  readonly maxStreams: number;
}

/** What a gateway is made of. */
export interface GatewayParts {
  readonly registry: Registry;
  readonly pool: Pool;
  readonly cache: DiskCache;
  readonly access: Access;
  readonly log: Logger;
  readonly limits: GatewayLimits;
}

/** A call that a shutdown waits for. */
export interface OpenCall {
  /** Finish what has begun, and take no more. */
  drain(): void;
}

/** These messages can quote the rows that caused them, so only their caller gets them. */
const MAY_HOLD_VALUES = new Set(['function_error', 'bad_result', 'bad_input']);

/** The parts of a running gateway, and what is under way in it. */
export class GatewayState implements GatewayParts {
  readonly registry: Registry;
  readonly pool: Pool;
  readonly cache: DiskCache;
  readonly access: Access;
  readonly log: Logger;
  readonly limits: GatewayLimits;
  readonly bindings: BindingCache;
  readonly queuedBytes = new QueuedBytes();
  readonly stats = new Stats();
  readonly openCalls = new Set<OpenCall>();
  openStreams = 0;
  /** The server is shutting down, and starts nothing new. */
  draining = false;

  constructor(parts: GatewayParts) {
    this.registry = parts.registry;
    this.pool = parts.pool;
    this.cache = parts.cache;
    this.access = parts.access;
    this.log = parts.log;
    this.limits = parts.limits;
    this.bindings = new BindingCache(parts.pool);
    parts.pool.onLoss = ({ functionName, reason }) => this.stats.countRestart(functionName, reason);
    parts.pool.services.onCounts = (functionName, counts) => this.stats.add(functionName, counts);
  }

  /** Counts and logs a stream that ended in an error. */
  noteFailure({ message, ...failure }: Failure, trace: Trace): void {
    if (failure.kind === 'unavailable') return;
    this.stats.countError(failure.function, failure.kind);
    const cause = MAY_HOLD_VALUES.has(failure.kind) ? undefined : message.slice(0, 1000);
    this.log[failure.kind === 'internal' ? 'error' : 'warn']({ ...failure, ...trace, cause }, 'call failed');
  }
}

/** The answer of the status action, which the metrics read too. */
export function serverStatus({ pool, registry, stats, openStreams }: GatewayState): ServerStatus {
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
