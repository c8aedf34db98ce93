// Turns anything thrown into a gRPC status, as docs/protocol.md lists them.
import { Metadata, status, type StatusObject } from '@grpc/grpc-js';
import { ServiceError } from '../pool/service-error.js';
import type { Failure, FailureKind } from '../pool/types.js';
import { RegistryError } from '../registry/registry-error.js';
import { ERROR_TRAILER } from './proto.js';

const CODES: Record<FailureKind, status> = {
  unknown_function: status.NOT_FOUND,
  unknown_version: status.NOT_FOUND,
  bad_input: status.INVALID_ARGUMENT,
  function_error: status.UNKNOWN,
  bad_result: status.INTERNAL,
  timeout: status.DEADLINE_EXCEEDED,
  limit: status.RESOURCE_EXHAUSTED,
  out_of_memory: status.RESOURCE_EXHAUSTED,
  overloaded: status.RESOURCE_EXHAUSTED,
  worker_crashed: status.ABORTED,
  bad_module: status.FAILED_PRECONDITION,
  conflict: status.FAILED_PRECONDITION,
  unavailable: status.UNAVAILABLE,
  unauthenticated: status.UNAUTHENTICATED,
  permission_denied: status.PERMISSION_DENIED,
  storage: status.INTERNAL,
  internal: status.INTERNAL,
};

// gRPC's C++ callers reset a stream whose trailers pass 8 KB, and these are percent-encoded or base64.
const MESSAGE_BYTES = 3000;
const STACK_BYTES = 900;
const NAME_BYTES = 300;
const CUT_MARK = '... (cut)';

/** Cuts between characters, so that the percent-encoded text has at most `maxBytes`. */
function cut(text: string, maxBytes: number): string {
  let kept = '';
  let bytes = encodeURI(CUT_MARK).length;
  for (const codePoint of text) {
    const character = /^\p{Surrogate}$/u.test(codePoint) ? '\uFFFD' : codePoint;
    bytes += encodeURI(character).length;
    if (bytes > maxBytes) return kept + CUT_MARK;
    kept += character;
  }
  return kept;
}

export function toFailure(error: unknown): Failure {
  if (error instanceof ServiceError) return { ...error.details, kind: error.kind, message: error.message };
  if (error instanceof RegistryError) return { kind: error.kind, message: error.message };
  const cause = error instanceof Error ? error.message : String(error);
  return { kind: 'internal', message: `the server failed: ${cause}` };
}

export function toStatus({ message, ...failure }: Failure): StatusObject {
  const stack = failure.stack && cut(failure.stack, STACK_BYTES);
  const trailer = {
    ...failure,
    function: failure.function && cut(failure.function, NAME_BYTES),
    errorClass: failure.errorClass && cut(failure.errorClass, NAME_BYTES),
    stack,
    notStarted: failure.notStarted ?? false,
  };
  const metadata = new Metadata();
  metadata.set(ERROR_TRAILER, Buffer.from(JSON.stringify(trailer)));
  const frames = stack ? `\n${stack}`.replaceAll('\n', '\n  ') : '';
  const details = cut(message, MESSAGE_BYTES - encodeURI(frames).length) + frames;
  return { code: CODES[failure.kind], details, metadata };
}

export function shuttingDown(): ServiceError {
  const message = 'the server is shutting down, and did not start the call. Send it again';
  return new ServiceError('unavailable', message, { notStarted: true });
}
