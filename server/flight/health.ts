// gRPC's standard health service. It takes no token, since probes cannot send one.
import type { UntypedServiceImplementation } from '@grpc/grpc-js';
import { ServiceError } from '../pool/service-error.js';
import { streaming, unary } from './handlers.js';
import { ServingStatus, healthService } from './proto.js';
import type { Service } from './service.js';

const KNOWN_SERVICES = new Set(['', 'arrow.flight.protocol.FlightService']);

export function healthHandlers(service: Service): UntypedServiceImplementation {
  const statusOf = (name: string): { status: number } => {
    if (!KNOWN_SERVICES.has(name)) return { status: ServingStatus.SERVICE_UNKNOWN };
    return { status: service.draining ? ServingStatus.NOT_SERVING : ServingStatus.SERVING };
  };
  return {
    Check: unary(service, healthService.Check, ({ service: name }) => {
      if (KNOWN_SERVICES.has(name)) return statusOf(name);
      throw new ServiceError('unknown_function', `there is no service ${JSON.stringify(name)}. Ask for ""`);
    }),
    Watch: streaming(service, healthService.Watch, async ({ service: name }, _caller, feed) => {
      feed.send(statusOf(name));
      await feed.ended;
      if (service.draining) feed.send(statusOf(name));
    }),
  };
}
