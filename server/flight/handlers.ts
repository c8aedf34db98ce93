// Wraps plain functions as gRPC handlers, so that every call reports failure in the same way.
import type { Metadata, MethodDefinition, handleServerStreamingCall, handleUnaryCall } from '@grpc/grpc-js';
import type { ServerWritableStream } from '@grpc/grpc-js';
import { ServiceError } from '../pool/service-error.js';
import type { OpenCall, Service } from './service.js';
import { toFailure, toStatus } from './status.js';
import { header } from './trace.js';

export interface Caller {
  readonly authorization: string | undefined;
  readonly peer: string;
}

export interface Feed<Response> {
  send(response: Response): void;
  /** Resolves when the caller has gone or the server begins to shut down. */
  readonly ended: Promise<void>;
}

const callerOf = (call: { metadata: Metadata; getPeer(): string }): Caller => ({
  authorization: header(call.metadata, 'authorization'),
  peer: call.getPeer(),
});

/** Requests reach handlers undecoded, since grpc-js would call a malformed one the server's own fault. */
function decode<Request>(method: MethodDefinition<Request, never>, bytes: Buffer): Request {
  try {
    return method.requestDeserialize(bytes);
  } catch {
    throw new ServiceError('bad_input', `the request is not a valid message for ${method.path}`);
  }
}

function statusOf(error: unknown, service: Service): ReturnType<typeof toStatus> {
  const failure = toFailure(error);
  if (failure.kind === 'internal') service.log.error({ err: error }, 'a request failed');
  return toStatus(failure);
}

export function unary<Request, Response>(
  service: Service,
  method: MethodDefinition<Request, Response>,
  answer: (request: Request, caller: Caller) => Promise<Response> | Response,
): handleUnaryCall<Buffer, Response> {
  return (call, callback) => {
    const run = async (): Promise<Response> => answer(decode(method as never, call.request), callerOf(call));
    run().then(
      (response) => callback(null, response),
      (error: unknown) => callback(statusOf(error, service)),
    );
  };
}

export function streaming<Request, Response>(
  service: Service,
  method: MethodDefinition<Request, Response>,
  answer: (request: Request, caller: Caller, feed: Feed<Response>) => Promise<void> | void,
): handleServerStreamingCall<Buffer, Response> {
  const run = async (call: ServerWritableStream<Buffer, Response>): Promise<void> => {
    const open: OpenCall = { drain: () => undefined };
    const ended = new Promise<void>((resolve) => {
      open.drain = resolve;
      call.once('cancelled', () => resolve());
      if (service.draining) resolve();
    });
    service.openCalls.add(open);
    try {
      await answer(decode(method as never, call.request), callerOf(call), {
        send: (one) => call.write(one),
        ended,
      });
      call.end();
    } catch (error) {
      call.emit('error', statusOf(error, service));
    } finally {
      service.openCalls.delete(open);
    }
  };
  return (call) => void run(call);
}
