import type { Frame, OutgoingFrame } from '../protocol/index.js';
import type { FunctionInfo } from '../protocol/index.js';
import type { CallContext, Dictionaries } from './call-context.js';
import type { ServiceError } from './service-error.js';

/** What ties a log line to the caller's query. */
export interface Trace {
  readonly queryId?: string;
  readonly traceparent?: string;
}

/** A message of a reply. Its memory is valid only during the call that it is handed to. */
export type ReplyMessage = Pick<Frame, 'appMetadata' | 'header' | 'body'>;

export interface JobRequest {
  readonly info: Pick<FunctionInfo, 'name'> & Partial<FunctionInfo>;
  readonly frame: OutgoingFrame;
  readonly context?: CallContext;
  readonly dictionaries?: Dictionaries;
  readonly trace?: Trace;
  /** Copies a message out of the pipe's memory, in the form that the caller needs. */
  readonly pack: (message: ReplyMessage) => Buffer;
  /** Called once, unless the job is cancelled first. */
  readonly onSettled: (outcome: Buffer[] | ServiceError, job: Job) => void;
}

/** One request on its way through the pool. It may visit several workers, but settles once. */
export class Job {
  readonly queuedAt = performance.now();
  /** When its last worker began on it, or 0. */
  beganAt = 0;
  nulledRows = 0;
  /** Its volatile function has been called, so it must not run again. */
  hasSideEffects = false;
  /** It was in a worker that died of an unknown cause, and now runs where only it can be to blame. */
  runsAlone = false;
  workersLost = 0;
  /** Set by whoever holds the job, to hear of a cancellation. */
  onCancel: (() => void) | undefined;
  #open = true;

  constructor(readonly request: JobRequest) {}

  /** Whether anyone still waits for it. */
  get isOpen(): boolean {
    return this.#open;
  }

  settle(outcome: Buffer[] | ServiceError): void {
    if (!this.#open) return;
    this.#open = false;
    this.request.onSettled(outcome, this);
  }

  cancel(): void {
    if (!this.#open) return;
    this.#open = false;
    this.onCancel?.();
  }
}
