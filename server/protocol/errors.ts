// The error that every part of the server throws, and the form in which it travels between processes.
import { describeThrown } from './thrown.js';

/** What went wrong, for programs. docs/errors.md gives each kind's cause and gRPC status. */
export type ErrorKind =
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

/** An error as plain JSON: what a worker sends the gateway, and the gateway its caller. */
export interface Failure {
  readonly kind: ErrorKind;
  readonly message: string;
  readonly function?: string;
  readonly version?: string;
  /** The class of what the author's code threw. */
  readonly errorClass?: string;
  /** The row within the batch, from 0. */
  readonly row?: number;
  /** The stack frames in the author's code, one a line. */
  readonly stack?: string;
  /** No unanswered batch reached the function, so sending them again is safe. */
  readonly notStarted?: boolean;
}

/** What an error may say beside its kind and message. Only the members of `Failure` leave the process. */
export interface ErrorDetails extends Omit<Failure, 'kind' | 'message'> {
  readonly cause?: unknown;
  /** The message is a noun phrase, such as "a malformed IPC message", for the catcher to put in a sentence. */
  readonly isPhrase?: boolean;
  /** The source files that the message points to. */
  readonly files?: readonly string[];
  /** A request failed without the server's own account of why, so it may have had its effect. */
  readonly outcomeUnknown?: boolean;
}

/** A failure whose message names the cause and, where there is one, the remedy. */
export class UdfError extends Error {
  override name = 'UdfError';
  /** The class of what the author's code threw, if it threw. */
  readonly errorClass: string | undefined;
  /** The row within the batch, from 0, if one row is to blame. */
  readonly row: number | undefined;

  constructor(
    readonly kind: ErrorKind,
    message: string,
    readonly details: ErrorDetails = {},
  ) {
    super(message, 'cause' in details ? { cause: details.cause } : undefined);
    this.errorClass = details.errorClass;
    this.row = details.row;
  }

  /** Rebuilds an error that another process sent. */
  static fromFailure({ kind, message, ...details }: Failure): UdfError {
    return new UdfError(kind, message, details);
  }

  /** The part that may be sent to another process. */
  toFailure(): Failure {
    const { function: name, version, errorClass, row, stack, notStarted } = this.details;
    const { kind, message } = this;
    return { kind, message, function: name, version, errorClass, row, stack, notStarted };
  }
}

/** Like `instanceof`, but safe for anything that an author's code may throw. */
export function isUdfError(thrown: unknown): thrown is UdfError {
  try {
    return thrown instanceof UdfError;
  } catch {
    return false; // a proxy's trap threw
  }
}

/** How `toUdfError` reports a value that is not yet a `UdfError`. */
export interface ErrorFallback {
  readonly kind: ErrorKind;
  /** The start of the message, such as "add_one failed at row 3". */
  readonly lead: string;
  readonly row?: number;
}

/**
 * Turns anything thrown into a `UdfError`, and never throws itself. A `UdfError` comes back as it is. Any other
 * value becomes the cause of one whose message is "LEAD: CLASS: MESSAGE", and then its own causes.
 */
export function toUdfError(thrown: unknown, { kind, lead, row }: ErrorFallback): UdfError {
  if (isUdfError(thrown)) return thrown;
  const { errorClass, message } = describeThrown(thrown);
  return new UdfError(kind, `${lead}: ${errorClass}: ${message}`, { errorClass, row, cause: thrown });
}

// A message about a limit gives its value as the limit's flag would take it.

/** For example `64MB`, in powers of 1,024 and with at most one decimal. */
export function formatBytes(bytes: number): string {
  const units = ['B', 'KB', 'MB', 'GB'];
  const power = Math.min(units.length - 1, Math.floor(Math.log2(Math.max(bytes, 1)) / 10));
  return `${Number((bytes / 1024 ** power).toFixed(1))}${units[power]}`;
}

/** For example `30s`, or `1500ms` where whole seconds would not be exact. */
export const formatDuration = (ms: number): string => (ms % 1000 === 0 ? `${ms / 1000}s` : `${ms}ms`);
