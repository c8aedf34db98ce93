// The calls that list and describe functions.
import type { UntypedServiceImplementation } from '@grpc/grpc-js';
import type { FunctionInfo } from '../pool/types.js';
import { parseDescriptor } from './descriptor.js';
import { streaming, unary, type Caller } from './handlers.js';
import { DescriptorType, flightService, type FlightDescriptor, type FlightInfo } from './proto.js';
import type { Service } from './service.js';

function flightInfo(info: FunctionInfo, flightDescriptor: FlightDescriptor): FlightInfo {
  const schema = Buffer.from(info.schema, 'base64');
  return { schema, flightDescriptor, totalRecords: info.argumentCount, totalBytes: -1 };
}

export function discoveryHandlers(service: Service): UntypedServiceImplementation {
  const { access, registry, bindings } = service;
  const describe = async (descriptor: FlightDescriptor, caller: Caller): Promise<FlightInfo> => {
    access.requireCaller(caller.authorization);
    const { name, version, dialect } = parseDescriptor(descriptor);
    return flightInfo(await bindings.describe(registry.resolve(name, version), dialect), descriptor);
  };
  return {
    GetFlightInfo: unary(service, flightService.GetFlightInfo, describe),
    GetSchema: unary(service, flightService.GetSchema, describe),
    ListFlights: streaming(service, flightService.ListFlights, (_criteria, caller, feed) => {
      access.requireCaller(caller.authorization);
      for (const { info } of registry.list()) {
        feed.send(flightInfo(info, { type: DescriptorType.PATH, path: [info.name] }));
      }
    }),
  };
}
