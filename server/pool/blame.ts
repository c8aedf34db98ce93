// Why a worker was lost, and what that means for each batch that it held. These are pure functions.
import { UdfError, formatBytes, formatDuration, type ErrorKind } from '../protocol/index.js';
import type { Batch } from './batch.js';

/** The `reason` label of the count of worker restarts. */
export type RestartReason = 'timeout' | 'memory' | 'exit' | 'crash' | 'killed' | 'late_throw' | 'load';

/** Why a worker was lost, as its callers are told. */
export interface Diagnosis {
  readonly reason: RestartReason;
  readonly kind: ErrorKind;
  /** Completes a sentence that begins with a function's name. */
  readonly text: string;
  /** The row to blame, if that is known. */
  readonly row?: number;
}

/** How a worker's process ended. */
export interface ProcessExit {
  readonly code: number | null;
  readonly signal: NodeJS.Signals | null;
  /** V8 said that its heap was full. */
  readonly heapExhausted: boolean;
  /** The process could not be started, or what it sent made no sense. */
  readonly error: Error | undefined;
}

const OUTSIDE_SIGNALS = new Set(['SIGKILL', 'SIGTERM', 'SIGINT', 'SIGHUP']);
/** A batch that was running each time that this many workers died is given up, though no death was its fault. */
const MAX_WORKERS_LOST = 3;

/** A call of the author's code ran past its time-out, while `others` of its batch were running too. */
export function timedOut(timeoutMs: number, row: number | undefined, others = 0): Diagnosis {
  const text =
    `timed out${row === undefined ? '' : ` at row ${row}`}: ` +
    `one call did not finish within ${formatDuration(timeoutMs)}. ` +
    "If it needs longer, declare timeoutMs or raise the server's --timeout" +
    (others > 0
      ? `. If the ${others + 1} calls that ran at once slow one another, lower its concurrency`
      : '');
  return { reason: 'timeout', kind: 'timeout', text, row };
}

/** The worker passed its memory limit. */
export function outOfMemory(limitBytes: number): Diagnosis {
  const text =
    `ran out of memory: its worker passed ${formatBytes(limitBytes)}. ` +
    "Hold less, send smaller batches, or raise the server's --worker-memory";
  return { reason: 'memory', kind: 'out_of_memory', text };
}

/** The process ended for a reason other than time or memory. */
export function crashed({ code, signal, error }: ProcessExit): Diagnosis {
  const because = (reason: RestartReason, text: string): Diagnosis => ({
    reason,
    kind: 'worker_crashed',
    text,
  });
  if (error) return because('crash', `lost its worker: ${error.message}`);
  if (signal === null) {
    return because('exit', `made its worker exit with code ${code}. Throw instead of calling process.exit`);
  }
  if (OUTSIDE_SIGNALS.has(signal)) {
    return because('killed', `lost its worker, which was killed by ${signal}. Is the machine out of memory?`);
  }
  const verb = signal === 'SIGABRT' ? 'aborted' : 'crashed';
  return because('crash', `lost its worker, which ${verb} (${signal}). The server's log has its last output`);
}

/** The error that the caller of a batch gets. */
export function errorFor(batch: Batch, { kind, text, row }: Diagnosis): UdfError {
  return new UdfError(kind, `${batch.input.fn.name} ${text}`, { row });
}

/**
 * Fails the batches of a lost worker that must fail, and returns those that can run elsewhere. `suspects` are
 * those that may have caused the loss: one if that is known, and none if the cause lay outside them all.
 */
export function assignBlame(
  diagnosis: Diagnosis,
  batches: readonly Batch[],
  suspects: readonly Batch[],
): Batch[] {
  for (const batch of batches) {
    const isSuspect = suspects.includes(batch);
    const wasRunning = batch.beganAt !== undefined;
    if (isSuspect && suspects.length === 1) {
      batch.settle(errorFor(batch, diagnosis));
    } else if (batch.hasSideEffects && (isSuspect || diagnosis.reason === 'killed')) {
      batch.settle(errorFor(batch, diagnosis));
    } else if (batch.hasSideEffects) {
      const text = `is volatile, so it was not run again after another call in its worker ${diagnosis.text}`;
      batch.settle(errorFor(batch, { reason: diagnosis.reason, kind: 'worker_crashed', text }));
    } else if (suspects.length === 0 && wasRunning && ++batch.workersLost >= MAX_WORKERS_LOST) {
      batch.settle(errorFor(batch, diagnosis));
    } else if (batch.isPending) {
      batch.runsAlone ||= isSuspect;
      batch.reset();
    }
  }
  return batches.filter((batch) => batch.isPending);
}
