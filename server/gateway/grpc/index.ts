// The Flight port: the gRPC server's start and end, and every call but the work of DoExchange and DoAction.
import { lstatSync, unlinkSync } from 'node:fs';
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import * as grpc from '@grpc/grpc-js';
import {
  ServingStatus,
  UdfError,
  formatAddress,
  grpcTarget,
  type Address,
  type HealthCheckResponse,
} from '../../protocol/index.js';
import { actionHandlers } from '../admin/index.js';
import { Exchange } from '../exchange/index.js';
import { ExchangeTransport } from '../exchange/transport.js';
import type { GatewayState } from '../state.js';
import { discoveryHandlers } from './discovery.js';
import { services, streaming, unary } from './handlers.js';
import { checkGrpcInternals, tuneHttp2 } from './internals.js';

/** A gRPC server that is listening at `address`. */
export interface GrpcServer {
  readonly address: Address;
  /** Refuses new work and waits for what has begun. Resolves with the calls that the deadline cut off. */
  drain(deadlineMs: number): Promise<number>;
}

const KEEPALIVE_MS = 20_000;
/** After the last call, for the last bytes to leave. A caller that keeps its end open is not waited for. */
const LINGER_MS = 250;

const raw = (bytes: Buffer): Buffer => bytes;

function withRawRequests(definition: grpc.ServiceDefinition): grpc.ServiceDefinition {
  return Object.fromEntries(
    Object.entries(definition).map(([name, method]) => [name, { ...method, requestDeserialize: raw }]),
  );
}

/** Serves DoExchange from the interceptor's place, so that the ordinary handler never starts. */
function exchangeInterceptor(gateway: GatewayState): grpc.ServerInterceptor {
  return (method, call) => {
    const intercepted = new grpc.ServerInterceptingCall(call);
    if (method.path === services.flightService.DoExchange.path) {
      const transport = new ExchangeTransport(call, gateway.pool.limits.maxMessageBytes);
      intercepted.start = () => transport.start(new Exchange(transport, gateway));
    }
    return intercepted;
  };
}

const KNOWN_SERVICES = new Set(['', 'arrow.flight.protocol.FlightService']);

/** gRPC's health service, which says SERVING until the drain. It takes no token, since probes cannot send one. */
function healthHandlers(gateway: GatewayState): grpc.UntypedServiceImplementation {
  const statusOf = (name: string): HealthCheckResponse => {
    if (!KNOWN_SERVICES.has(name)) return { status: ServingStatus.SERVICE_UNKNOWN };
    return { status: gateway.draining ? ServingStatus.NOT_SERVING : ServingStatus.SERVING };
  };
  return {
    Check: unary(gateway, services.healthService.Check, ({ service: name }) => {
      if (KNOWN_SERVICES.has(name)) return statusOf(name);
      throw new UdfError('unknown_function', `there is no service ${JSON.stringify(name)}. Ask for ""`);
    }),
    Watch: streaming(gateway, services.healthService.Watch, async ({ service: name }, _caller, responses) => {
      responses.send(statusOf(name));
      await responses.ended;
      if (gateway.draining) responses.send(statusOf(name));
    }),
  };
}

async function drain(server: grpc.Server, gateway: GatewayState, deadlineMs: number): Promise<number> {
  gateway.draining = true;
  for (const call of gateway.openCalls) call.drain();
  const closed = new Promise((resolve) => server.tryShutdown(resolve));
  for (const end = Date.now() + deadlineMs; gateway.openCalls.size > 0 && Date.now() < end;) await sleep(10);
  const unfinished = gateway.openCalls.size;
  if (unfinished === 0) await Promise.race([closed, sleep(LINGER_MS)]);
  return unfinished;
}

/** A server that was killed leaves its socket file behind. Anything else at that path is left alone. */
async function removeStaleSocket(path: string): Promise<void> {
  if (!lstatSync(path, { throwIfNoEntry: false })?.isSocket()) return;
  const refused = await new Promise<boolean>((resolve) => {
    const probe = connect(path, () => (probe.destroy(), resolve(false)));
    probe.on('error', (error: NodeJS.ErrnoException) => resolve(error.code === 'ECONNREFUSED'));
  });
  if (refused) unlinkSync(path);
}

/** Opens the address, and returns it with the port that was chosen for port 0. */
async function listen(
  server: grpc.Server,
  address: Address,
  credentials: grpc.ServerCredentials,
): Promise<Address> {
  if (address.kind === 'unix') await removeStaleSocket(address.path);
  return new Promise((resolve, reject) => {
    server.bindAsync(grpcTarget(address), credentials, (error, port) => {
      if (!error) return resolve(address.kind === 'tcp' ? { ...address, port } : address);
      const cause = /EADDRINUSE/.test(error.message) ? 'it is in use (EADDRINUSE)' : error.message;
      reject(new Error(`cannot listen on ${formatAddress(address)}: ${cause}. Choose another with --listen`));
    });
  });
}

/** Serves Flight and the health service at the address. Rejects with the remedy if it cannot. */
export async function startGrpc(
  gateway: GatewayState,
  address: Address,
  credentials: grpc.ServerCredentials,
): Promise<GrpcServer> {
  if (!process.env.GRPC_VERBOSITY) grpc.setLogVerbosity(grpc.logVerbosity.NONE);
  await checkGrpcInternals();
  const server = new grpc.Server({
    'grpc.enable_channelz': 0,
    'grpc.max_receive_message_length': gateway.pool.limits.maxMessageBytes,
    'grpc.keepalive_time_ms': KEEPALIVE_MS,
    'grpc.keepalive_timeout_ms': KEEPALIVE_MS,
    interceptors: [exchangeInterceptor(gateway)],
  });
  tuneHttp2(server);
  server.addService(withRawRequests(services.flightService), {
    ...discoveryHandlers(gateway),
    ...actionHandlers(gateway),
  });
  server.addService(withRawRequests(services.healthService), healthHandlers(gateway));
  return {
    address: await listen(server, address, credentials),
    drain: (deadlineMs) => drain(server, gateway, deadlineMs),
  };
}
