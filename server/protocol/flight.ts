// The Flight and health services in the form that grpc-js takes, for its server and its client alike.
import type { FlightServiceMethods, HealthMethods } from './flight.generated.js';

/** The trailer that holds a `Failure` as JSON, less its message. */
export const ERROR_TRAILER = 'flight-udf-error-bin';

/** A message as it may be sent: any field can be left out. One that is received has them all. */
export type Sendable<Message> = Message extends Uint8Array
  ? Uint8Array
  : Message extends readonly unknown[]
    ? Message
    : { readonly [Field in keyof Message]?: Sendable<Message[Field]> };

/** One gRPC method. The bytes in a decoded message are views of its encoding. */
export interface Rpc<Request, Response> {
  readonly path: string;
  readonly requestStream: boolean;
  readonly responseStream: boolean;
  readonly requestSerialize: (message: Sendable<Request>) => Buffer;
  readonly requestDeserialize: (bytes: Buffer) => Request;
  readonly responseSerialize: (message: Sendable<Response>) => Buffer;
  readonly responseDeserialize: (bytes: Buffer) => Response;
}

type Rpcs<Methods> = {
  readonly [Name in keyof Methods]: Methods[Name] extends [infer Request, infer Response]
    ? Rpc<Request, Response>
    : never;
};

// The little that is needed of protobufjs, which this folder does not import.
interface ReflectedType {
  encode(message: object): { finish(): Uint8Array };
  decode(bytes: Uint8Array): object;
  toObject(message: object, options: object): object;
}
interface ReflectedMethod {
  readonly name: string;
  readonly requestType: string;
  readonly responseType: string;
  readonly requestStream?: boolean;
  readonly responseStream?: boolean;
}
interface ReflectedRoot {
  lookupService(name: string): { readonly methodsArray: readonly ReflectedMethod[] };
  lookupType(name: string): ReflectedType;
}

const encoderOf = (type: ReflectedType) => (message: object) => type.encode(message).finish();
const decoderOf = (type: ReflectedType) => (bytes: Buffer) =>
  type.toObject(type.decode(bytes), { defaults: true, longs: Number });

function defineService<Methods>(root: ReflectedRoot, service: string): Rpcs<Methods> {
  const methods = root.lookupService(service).methodsArray.map((method) => {
    const request = root.lookupType(method.requestType);
    const response = root.lookupType(method.responseType);
    const rpc = {
      path: `/${service}/${method.name}`,
      requestStream: method.requestStream ?? false,
      responseStream: method.responseStream ?? false,
      requestSerialize: encoderOf(request),
      requestDeserialize: decoderOf(request),
      responseSerialize: encoderOf(response),
      responseDeserialize: decoderOf(response),
    };
    return [method.name, rpc] as const;
  });
  return Object.fromEntries(methods) as Rpcs<Methods>;
}

/** Both services, from protobufjs's `Root.fromJSON(PROTO_SCHEMA)`. */
export function defineServices(root: ReflectedRoot): {
  flightService: Rpcs<FlightServiceMethods>;
  healthService: Rpcs<HealthMethods>;
} {
  return {
    flightService: defineService(root, 'arrow.flight.protocol.FlightService'),
    healthService: defineService(root, 'grpc.health.v1.Health'),
  };
}
