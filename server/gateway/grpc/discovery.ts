// How a descriptor names a function, and the calls that list and describe functions.
import type { UntypedServiceImplementation } from '@grpc/grpc-js';
import { DIALECTS, DescriptorType, UdfError } from '../../protocol/index.js';
import type {
  FlightDescriptor,
  FlightInfo,
  FunctionInfo,
  FunctionRef,
  Sendable,
} from '../../protocol/index.js';
import type { GatewayState } from '../state.js';
import { services, streaming, unary, type Caller } from './handlers.js';

/** A function as a caller names it. Without a version, the active one is meant. */
export interface RequestedFunction extends FunctionRef {
  readonly version: string | undefined;
}

/** Reads the path `[name]` or `[name, version]`, where the name may end in `@dialect`. */
export function parseDescriptor(descriptor: FlightDescriptor | null): RequestedFunction {
  if (descriptor?.type !== DescriptorType.PATH || descriptor.path.length < 1 || descriptor.path.length > 2) {
    throw new UdfError('bad_input', 'name the function with a PATH descriptor: [name] or [name, version]');
  }
  const [suffixed, version] = descriptor.path;
  const at = suffixed.indexOf('@');
  if (at < 0) return { name: suffixed, dialect: 'arrow', version };
  const dialect = DIALECTS.find((known) => known === suffixed.slice(at + 1));
  if (dialect === undefined || dialect === 'arrow') {
    const message = `${JSON.stringify(suffixed)} asks for an unknown dialect: use @risingwave, @databend or no suffix`;
    throw new UdfError('unknown_function', message);
  }
  return { name: suffixed.slice(0, at), dialect, version };
}

function flightInfo(info: FunctionInfo, flightDescriptor: Sendable<FlightDescriptor>): Sendable<FlightInfo> {
  const schema = Buffer.from(info.schema, 'base64');
  return { schema, flightDescriptor, totalRecords: info.argumentCount, totalBytes: -1 };
}

/** GetFlightInfo, GetSchema and ListFlights. */
export function discoveryHandlers(gateway: GatewayState): UntypedServiceImplementation {
  const { access, registry, bindings } = gateway;
  const describe = async (descriptor: FlightDescriptor, caller: Caller): Promise<Sendable<FlightInfo>> => {
    access.requireCaller(caller.authorization);
    const { name, version, dialect } = parseDescriptor(descriptor);
    return flightInfo(await bindings.describe(registry.resolve(name, version), dialect), descriptor);
  };
  return {
    GetFlightInfo: unary(gateway, services.flightService.GetFlightInfo, describe),
    GetSchema: unary(gateway, services.flightService.GetSchema, describe),
    ListFlights: streaming(gateway, services.flightService.ListFlights, (_criteria, caller, responses) => {
      access.requireCaller(caller.authorization);
      for (const { info } of registry.list()) {
        responses.send(flightInfo(info, { type: DescriptorType.PATH, path: [info.name] }));
      }
    }),
  };
}
