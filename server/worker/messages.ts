// What the gateway and a worker say to each other. frames.ts puts it on the pipe.
import type { CallLimits, Dialect, FunctionInfo } from '../sdk/host-types.js';

export type { CallLimits, Dialect, FunctionInfo };

/** The worker's file descriptors beside stdout and stderr. */
export const Pipe = { requests: 3, replies: 4, watchdog: 5 } as const;

/** Frame types, with what each puts in a frame's `id`, `ref`, `note`, `header` and `body`. */
export const ToWorker = {
  /** note: LoadNote. Answered with the functions, as note: FunctionInfo[]. */
  load: 1,
  /** note: Target. Answered with note: FunctionInfo. */
  describe: 2,
  /** ref: context, note: Target, header: the input's schema. Not answered. */
  open: 3,
  /** ref: context. Answered with header: the reply's schema. */
  bind: 4,
  /** ref: context, header, body. Not answered: a bad one fails the context's batches. */
  dictionary: 5,
  /** ref: context, header, body. */
  batch: 6,
  /** ref: context. */
  close: 7,
  /** id: the batch, note: a CancelReason. */
  cancel: 8,
} as const;

export const FromWorker = {
  /** A request's last message. For a batch, ref: rows nulled, note: the app metadata, header, body. */
  done: 1,
  /** A message of a batch's reply that is not the last. */
  part: 2,
  /** note: Failure. */
  failed: 3,
  /** A volatile function is about to be called: from here on the batch must not be repeated. */
  started: 4,
  /** The function returned a promise, and the worker goes on to the next request. */
  awaiting: 5,
  /** id: the batch that wrote it, or 0. note: LogNote. */
  log: 6,
  /** An exception outside any call's stack. id: the batch that caused it, or 0. note: Failure. */
  fault: 7,
  /** The process is ending. id: the batch that ended it, or 0. note: an EndReason. */
  ending: 8,
} as const;

export type CancelReason = 'cancelled' | 'timeout';
export type EndReason = 'exit' | 'memory';

export interface LoadNote {
  readonly version: string;
  readonly bundlePath: string;
  readonly limits: CallLimits;
}

export interface Target {
  readonly name: string;
  readonly dialect: Dialect;
}

export interface LogNote {
  readonly level: 'debug' | 'info' | 'warn' | 'error';
  readonly text: string;
  readonly function?: string;
}

/** A line of JSON from the worker's watchdog thread, which speaks even while the main thread is stuck. */
export interface WatchdogReport {
  readonly residentBytes: number;
  /** The batch whose code is running now, or 0. */
  readonly running: number;
  /** Whether that code has held the thread for a while. */
  readonly stuck: boolean;
}

export type FailureKind =
  | 'unknown_function'
  | 'unknown_version'
  | 'bad_input'
  | 'function_error'
  | 'bad_result'
  | 'timeout'
  | 'limit'
  | 'out_of_memory'
  | 'overloaded'
  | 'worker_crashed'
  | 'bad_module'
  | 'conflict'
  | 'unavailable'
  | 'unauthenticated'
  | 'permission_denied'
  | 'storage'
  | 'internal';

export interface Failure {
  readonly kind: FailureKind;
  readonly message: string;
  readonly function?: string;
  readonly version?: string;
  readonly errorClass?: string;
  readonly row?: number;
  /** The frames in the author's code, one a line. */
  readonly stack?: string;
  readonly notStarted?: boolean;
}
