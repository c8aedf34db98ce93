// gRPC's standard health service. It takes no token, since probes cannot send one.
import type { UntypedServiceImplementation } from '@grpc/grpc-js';
import { ServingStatus, UdfError, type HealthCheckResponse } from '../../protocol/index.js';
import type { GatewayState } from '../state.js';
import { services, streaming, unary } from './handlers.js';

const KNOWN_SERVICES = new Set(['', 'arrow.flight.protocol.FlightService']);

/** Check and Watch, which say SERVING until the server begins to shut down. */
export function healthHandlers(gateway: GatewayState): UntypedServiceImplementation {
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
