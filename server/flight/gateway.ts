// The gRPC server: its services, its start and its end.
import { setTimeout as sleep } from 'node:timers/promises';
import * as grpc from '@grpc/grpc-js';
import type { Address } from './address.js';
import { discoveryHandlers } from './discovery.js';
import { actionHandlers } from './do-action.js';
import { ExchangeCall } from './exchange-call.js';
import { Exchange } from './exchange.js';
import { widenWindows } from './flow-control.js';
import { healthHandlers } from './health.js';
import { listen } from './listen.js';
import { flightService, healthService } from './proto.js';
import type { Service } from './service.js';

export interface Gateway {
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
function exchangeInterceptor(service: Service): grpc.ServerInterceptor {
  return (method, call) => {
    const intercepted = new grpc.ServerInterceptingCall(call);
    if (method.path === flightService.DoExchange.path) {
      const exchangeCall = new ExchangeCall(call, service.pool.limits.maxMessageBytes);
      intercepted.start = () => exchangeCall.start(new Exchange(exchangeCall, service));
    }
    return intercepted;
  };
}

async function drain(server: grpc.Server, service: Service, deadlineMs: number): Promise<number> {
  service.draining = true;
  for (const call of service.openCalls) call.drain();
  const closed = new Promise((resolve) => server.tryShutdown(resolve));
  for (const end = Date.now() + deadlineMs; service.openCalls.size > 0 && Date.now() < end;) await sleep(10);
  const unfinished = service.openCalls.size;
  if (unfinished === 0) await Promise.race([closed, sleep(LINGER_MS)]);
  return unfinished;
}

export async function startGateway(
  service: Service,
  address: Address,
  credentials: grpc.ServerCredentials,
): Promise<Gateway> {
  if (!process.env.GRPC_VERBOSITY) grpc.setLogVerbosity(grpc.logVerbosity.NONE);
  const server = new grpc.Server({
    'grpc.enable_channelz': 0,
    'grpc.max_receive_message_length': service.pool.limits.maxMessageBytes,
    'grpc.keepalive_time_ms': KEEPALIVE_MS,
    'grpc.keepalive_timeout_ms': KEEPALIVE_MS,
    interceptors: [exchangeInterceptor(service)],
  });
  if (!widenWindows(server))
    service.log.warn('this @grpc/grpc-js keeps its small windows: slow links will be slow');
  server.addService(withRawRequests(flightService), {
    ...discoveryHandlers(service),
    ...actionHandlers(service),
  });
  server.addService(withRawRequests(healthService), healthHandlers(service));
  return {
    address: await listen(server, address, credentials),
    drain: (deadlineMs) => drain(server, service, deadlineMs),
  };
}
