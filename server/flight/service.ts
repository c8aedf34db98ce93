// What the handlers of all calls share.
import type { Logger } from 'pino';
import type { Trace } from '../pool/job.js';
import type { Pool } from '../pool/pool.js';
import type { Failure } from '../pool/types.js';
import type { Registry } from '../registry/registry.js';
import type { Access } from './access.js';
import { Bindings } from './bindings.js';
import { Stats } from './stats.js';

export interface GatewayLimits {
  readonly maxStreams: number;
  /** Batches, replies and dictionaries that the gateway holds for one bundle. */
  readonly maxQueueBytes: number;
}

export interface ServiceParts {
  readonly registry: Registry;
  readonly pool: Pool;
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

export class Service implements ServiceParts {
  readonly registry: Registry;
  readonly pool: Pool;
  readonly access: Access;
  readonly log: Logger;
  readonly limits: GatewayLimits;
  readonly bindings: Bindings;
  readonly stats = new Stats();
  readonly openCalls = new Set<OpenCall>();
  openStreams = 0;
  draining = false;
  readonly #heldBytes = new Map<string, number>();

  constructor(parts: ServiceParts) {
    this.registry = parts.registry;
    this.pool = parts.pool;
    this.access = parts.access;
    this.log = parts.log;
    this.limits = parts.limits;
    this.bindings = new Bindings(parts.pool);
    parts.pool.onLoss = ({ functionName, reason }) => this.stats.countRestart(functionName, reason);
  }

  heldBytes(version: string): number {
    return this.#heldBytes.get(version) ?? 0;
  }

  hold(version: string, change: number): void {
    const bytes = this.heldBytes(version) + change;
    if (bytes === 0) this.#heldBytes.delete(version);
    else this.#heldBytes.set(version, bytes);
  }

  noteFailure({ message, ...failure }: Failure, trace: Trace): void {
    if (failure.kind === 'unavailable') return;
    this.stats.countError(failure.function, failure.kind);
    const cause = MAY_HOLD_VALUES.has(failure.kind) ? undefined : message.slice(0, 1000);
    this.log[failure.kind === 'internal' ? 'error' : 'warn']({ ...failure, ...trace, cause }, 'call failed');
  }
}
