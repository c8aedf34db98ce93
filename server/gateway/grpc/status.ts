// Errors as gRPC statuses, as docs/errors.md lists them.
import { Metadata, status, type StatusObject } from '@grpc/grpc-js';
import { ERROR_TRAILER, UdfError, splitAtCauses, toUdfError } from '../../protocol/index.js';
import type { ErrorKind, Failure } from '../../protocol/index.js';

const CODES: Record<ErrorKind, status> = {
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

/** Cuts a message and each of its causes to a fair share, so that a long one does not push out the others. */
function cutMessage(message: string, maxBytes: number): string {
  const parts = splitAtCauses(message).map((text) => ({
    text,
    bytes: encodeURI(cut(text, maxBytes)).length,
  }));
  let room = maxBytes;
  for (const [rank, part] of parts.toSorted((a, b) => a.bytes - b.bytes).entries()) {
    const share = room / (parts.length - rank);
    part.text = cut(part.text, part.bytes <= share ? maxBytes : share);
    room -= encodeURI(part.text).length;
  }
  return parts.map(({ text }) => text).join('');
}

/** What a caller is told of anything thrown. Whatever is not a `UdfError` is the server's own fault. */
export const failureOf = (thrown: unknown): Failure =>
  toUdfError(thrown, { kind: 'internal', lead: 'the server failed' }).toFailure();

/** The status and its trailer, cut to a size that every gRPC library accepts. */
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
  const details = cutMessage(message, MESSAGE_BYTES - encodeURI(frames).length) + frames;
  return { code: CODES[failure.kind], details, metadata };
}

/** The error for a call that a draining server did not start. */
export function shuttingDown(): UdfError {
  const message = 'the server is shutting down, and did not start the call. Send it again';
  return new UdfError('unavailable', message, { notStarted: true });
}
