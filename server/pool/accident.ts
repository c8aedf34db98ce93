// Why a worker died, and what that means for each job that it held.
import type { EndReason, Failure, ErrorKind } from '../protocol/index.js';
import type { Job } from './job.js';
import { formatBytes, formatDuration, type PoolLimits } from './limits.js';
import { ServiceError } from './service-error.js';
import type { ProcessEnd } from './worker-process.js';

export type RestartReason = 'timeout' | 'memory' | 'exit' | 'crash' | 'killed' | 'late_throw' | 'load';

export interface Accident {
  readonly reason: RestartReason;
  readonly kind: ErrorKind;
  /** Completes a sentence that begins with a function's name. */
  readonly text: string;
}

const OUTSIDE_SIGNALS = new Set(['SIGKILL', 'SIGTERM', 'SIGINT', 'SIGHUP']);
const MAX_WORKERS_LOST = 3;

export function timedOut(timeoutMs: number): Accident {
  return {
    reason: 'timeout',
    kind: 'timeout',
    text:
      `timed out: a batch did not finish within ${formatDuration(timeoutMs)}. ` +
      "If it needs longer, declare timeoutMs or raise the server's --timeout",
  };
}

export function loadTimedOut(timeoutMs: number): Failure {
  const message =
    `the module timed out: it did not load within ${formatDuration(timeoutMs)}. ` +
    "Look for an endless loop or wait at its top level or in setup, or raise the server's --load-timeout";
  return { kind: 'bad_module', message };
}

export function explainEnd(end: ProcessEnd, announced: EndReason | undefined, limits: PoolLimits): Accident {
  if (end.outOfMemory || announced === 'memory') {
    const text =
      `ran out of memory: its worker passed ${formatBytes(limits.workerMemoryBytes)}. ` +
      "Hold less, send smaller batches, or raise the server's --worker-memory";
    return { reason: 'memory', kind: 'out_of_memory', text };
  }
  const crashed = (reason: RestartReason, text: string): Accident => ({
    reason,
    kind: 'worker_crashed',
    text,
  });
  if (end.error) return crashed('crash', `lost its worker: ${end.error.message}`);
  if (end.signal === null) {
    return crashed(
      'exit',
      `made its worker exit with code ${end.code}. Throw instead of calling process.exit`,
    );
  }
  if (OUTSIDE_SIGNALS.has(end.signal)) {
    return crashed(
      'killed',
      `lost its worker, which was killed by ${end.signal}. Is the machine out of memory?`,
    );
  }
  const verb = end.signal === 'SIGABRT' ? 'aborted' : 'crashed';
  return crashed(
    'crash',
    `lost its worker, which ${verb} (${end.signal}). The server's log has its last output`,
  );
}

export function accidentError(job: Job, { kind, text }: Accident): ServiceError {
  return new ServiceError(kind, `${job.request.info.name} ${text}`);
}

/**
 * Fails the jobs that must fail, and returns those that can run elsewhere.
 * `suspects` are the jobs that may have caused the accident: one if that is known, none if it came from outside.
 */
export function settleAccident(accident: Accident, jobs: readonly Job[], suspects: readonly Job[]): Job[] {
  for (const job of jobs) {
    const suspected = suspects.includes(job);
    if (suspected && suspects.length === 1) {
      job.settle(accidentError(job, accident));
    } else if (job.hasSideEffects && (suspected || accident.reason === 'killed')) {
      job.settle(accidentError(job, accident));
    } else if (job.hasSideEffects) {
      const text = `is volatile, so it was not run again after another call in its worker ${accident.text}`;
      job.settle(accidentError(job, { ...accident, kind: 'worker_crashed', text }));
    } else if (suspects.length === 0 && job.beganAt > 0 && ++job.workersLost >= MAX_WORKERS_LOST) {
      job.settle(accidentError(job, accident));
    } else {
      job.runsAlone ||= suspected;
      job.beganAt = 0;
    }
  }
  return jobs.filter((job) => job.isOpen);
}
