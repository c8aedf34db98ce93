// Wraps plain functions as gRPC handlers, so that every call reports failure in the same way.
import type {
  Metadata,
  ServerWritableStream,
  handleServerStreamingCall,
  handleUnaryCall,
} from '@grpc/grpc-js';
import protobuf from 'protobufjs';
import { PROTO_SCHEMA, UdfError, defineServices, type Rpc, type Sendable } from '../../protocol/index.js';
import type { GatewayState, OpenCall } from '../state.js';
import { failureOf, toStatus } from './status.js';

/** The methods that the gateway serves. */
export const services = defineServices(protobuf.Root.fromJSON(PROTO_SCHEMA));

/** The first value of a request's header. */
export function headerOf(metadata: Metadata, name: string): string | undefined {
  return metadata.get(name).at(0)?.toString();
}

/** Who sent a request: its `authorization` header as sent, and its address. */
export interface Caller {
  readonly authorization: string | undefined;
  readonly peer: string;
}

/** Where a streaming handler puts its responses. */
export interface ResponseStream<Response> {
  send(response: Sendable<Response>): void;
  /** Resolves when the caller has gone or the server begins to shut down. */
  readonly ended: Promise<void>;
}

/** Who made a call. */
export const callerOf = (call: { metadata: Metadata; getPeer(): string }): Caller => ({
  authorization: headerOf(call.metadata, 'authorization'),
  peer: call.getPeer(),
});

/** Requests reach handlers undecoded, since grpc-js would call a malformed one the server's own fault. */
export function decode<Request>(
  method: Pick<Rpc<Request, never>, 'path' | 'requestDeserialize'>,
  bytes: Buffer,
): Request {
  try {
    return method.requestDeserialize(bytes);
  } catch {
    throw new UdfError('bad_input', `the request is not a valid message for ${method.path}`);
  }
}

/** The status for anything thrown. The server's own faults are logged. */
export function statusOf(error: unknown, gateway: GatewayState): ReturnType<typeof toStatus> {
  const failure = failureOf(error);
  if (failure.kind === 'internal') gateway.log.error({ err: error }, 'a request failed');
  return toStatus(failure);
}

/** A handler that answers with what `answer` returns, or with the status of what it throws. */
export function unary<Request, Response>(
  gateway: GatewayState,
  method: Rpc<Request, Response>,
  answer: (request: Request, caller: Caller) => Promise<Sendable<Response>> | Sendable<Response>,
): handleUnaryCall<Buffer, Sendable<Response>> {
  return (call, callback) => {
    const run = async (): Promise<Sendable<Response>> => answer(decode(method, call.request), callerOf(call));
    run().then(
      (response) => callback(null, response),
      (error: unknown) => callback(statusOf(error, gateway)),
    );
  };
}

/** A handler whose call ends when `answer` settles. A shutdown waits for that. */
export function streaming<Request, Response>(
  gateway: GatewayState,
  method: Rpc<Request, Response>,
  answer: (request: Request, caller: Caller, responses: ResponseStream<Response>) => Promise<void> | void,
): handleServerStreamingCall<Buffer, Sendable<Response>> {
  const run = async (call: ServerWritableStream<Buffer, Sendable<Response>>): Promise<void> => {
    const open: OpenCall = { drain: () => undefined };
    const ended = new Promise<void>((resolve) => {
      open.drain = resolve;
      call.once('cancelled', () => resolve());
      if (gateway.draining) resolve();
    });
    gateway.openCalls.add(open);
    try {
      await answer(decode(method, call.request), callerOf(call), {
        send: (one) => call.write(one),
        ended,
      });
      call.end();
    } catch (error) {
      call.emit('error', statusOf(error, gateway));
    } finally {
      gateway.openCalls.delete(open);
    }
  };
  return (call) => void run(call);
}
