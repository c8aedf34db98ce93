// The messages of proto/ as TypeScript, and the two services as grpc-js definitions.
import { fileURLToPath } from 'node:url';
import type { MethodDefinition } from '@grpc/grpc-js';
import protobuf from 'protobufjs';

export const DescriptorType = { UNKNOWN: 0, PATH: 1, CMD: 2 } as const;
export const ServingStatus = { UNKNOWN: 0, SERVING: 1, NOT_SERVING: 2, SERVICE_UNKNOWN: 3 } as const;
/** The trailer that holds a failure as JSON. */
export const ERROR_TRAILER = 'flight-udf-error-bin';

export interface FlightDescriptor {
  readonly type: number;
  readonly cmd?: Buffer;
  readonly path: readonly string[];
}

export interface FlightInfo {
  readonly schema: Buffer;
  readonly flightDescriptor: FlightDescriptor | null;
  readonly totalRecords: number;
  readonly totalBytes: number;
}

/** When decoded, the bytes are views of the message, and absent ones are empty. */
export interface FlightData {
  readonly flightDescriptor?: FlightDescriptor | null;
  readonly dataHeader: Uint8Array;
  readonly appMetadata?: Uint8Array;
  readonly dataBody: Uint8Array;
}

export interface ActionMessage {
  readonly type: string;
  readonly body: Buffer;
}

export interface Codec<Message> {
  readonly encode: (message: Message) => Buffer;
  readonly decode: (bytes: Buffer) => Message;
}

const NO_BYTES = Buffer.alloc(0);
const root = protobuf.loadSync(
  ['flight', 'health'].map((name) => fileURLToPath(new URL(`../../proto/${name}.proto`, import.meta.url))),
);

function codec<Message extends object>(name: string): Codec<Message> {
  const type = root.lookupType(name);
  return {
    encode: (message) => type.encode(message).finish() as Buffer,
    decode: (bytes) => type.toObject(type.decode(bytes), { defaults: true, longs: Number }) as Message,
  };
}

const flightDataType = root.lookupType('FlightData');
// protobufjs gives an empty Array for absent bytes.
const present = (bytes: Uint8Array | undefined): Uint8Array => (bytes?.length ? bytes : NO_BYTES);

export const flightData: Codec<FlightData> = {
  encode: (message) => flightDataType.encode(message).finish() as Buffer,
  decode(bytes) {
    const message = flightDataType.decode(bytes) as unknown as FlightData;
    return {
      flightDescriptor: message.flightDescriptor,
      dataHeader: present(message.dataHeader),
      appMetadata: present(message.appMetadata),
      dataBody: present(message.dataBody),
    };
  },
};

function method<Request, Response>(
  path: string,
  request: Codec<Request>,
  response: Codec<Response>,
  streams: 'neither' | 'response' | 'both',
): MethodDefinition<Request, Response> {
  return {
    path,
    requestStream: streams === 'both',
    responseStream: streams !== 'neither',
    requestSerialize: request.encode,
    requestDeserialize: request.decode,
    responseSerialize: response.encode,
    responseDeserialize: response.decode,
  };
}

const FLIGHT = '/arrow.flight.protocol.FlightService';
const descriptor = codec<FlightDescriptor>('FlightDescriptor');
const flightInfo = codec<FlightInfo>('FlightInfo');
const schemaResult = codec<{ schema: Buffer }>('SchemaResult');
const result = codec<{ body: Buffer }>('Result');
const actionType = codec<{ type: string; description: string }>('ActionType');

export const flightService = {
  ListFlights: method(`${FLIGHT}/ListFlights`, codec<object>('Criteria'), flightInfo, 'response'),
  GetFlightInfo: method(`${FLIGHT}/GetFlightInfo`, descriptor, flightInfo, 'neither'),
  GetSchema: method(`${FLIGHT}/GetSchema`, descriptor, schemaResult, 'neither'),
  DoExchange: method(`${FLIGHT}/DoExchange`, flightData, flightData, 'both'),
  DoAction: method(`${FLIGHT}/DoAction`, codec<ActionMessage>('Action'), result, 'response'),
  ListActions: method(`${FLIGHT}/ListActions`, codec<object>('Empty'), actionType, 'response'),
};

const HEALTH = '/grpc.health.v1.Health';
const healthRequest = codec<{ service: string }>('HealthCheckRequest');
const healthResponse = codec<{ status: number }>('HealthCheckResponse');

export const healthService = {
  Check: method(`${HEALTH}/Check`, healthRequest, healthResponse, 'neither'),
  Watch: method(`${HEALTH}/Watch`, healthRequest, healthResponse, 'response'),
};
