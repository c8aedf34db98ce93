// Generated from proto/ by scripts/generate-proto.js. Do not edit.

/** The request and the response of each method. */
export interface FlightServiceMethods {
  ListFlights: [Criteria, FlightInfo];
  GetFlightInfo: [FlightDescriptor, FlightInfo];
  GetSchema: [FlightDescriptor, SchemaResult];
  DoPut: [FlightData, PutResult];
  DoExchange: [FlightData, FlightData];
  DoAction: [Action, Result];
  ListActions: [Empty, ActionType];
}

/** The request of ListActions. */
export type Empty = object;

/** The request of ListFlights. The server ignores the expression. */
export interface Criteria {
  readonly expression: Buffer;
}

/** A function is named by PATH, and an upload by CMD. */
export const DescriptorType = { UNKNOWN: 0, PATH: 1, CMD: 2 } as const;

/** A function is named by PATH, and an upload by CMD. */
export type DescriptorType = (typeof DescriptorType)[keyof typeof DescriptorType];

/** Names a function: the path is [name] or [name, version]. */
export interface FlightDescriptor {
  readonly type: DescriptorType;
  readonly cmd: Buffer;
  readonly path: readonly string[];
}

/** Describes a function: total_records is the number of its arguments. */
export interface FlightInfo {
  readonly schema: Buffer;
  readonly flightDescriptor: FlightDescriptor | null;
  readonly totalRecords: number;
  readonly totalBytes: number;
}

/** A function's argument fields, then its return field. */
export interface SchemaResult {
  readonly schema: Buffer;
}

/** One Arrow IPC message of a DoExchange, or a piece of an upload. */
export interface FlightData {
  readonly flightDescriptor: FlightDescriptor | null;
  readonly dataHeader: Buffer;
  readonly appMetadata: Buffer;
  readonly dataBody: Buffer;
}

/** One answer of DoPut, which uploads a bundle. */
export interface PutResult {
  readonly appMetadata: Buffer;
}

/** The request of DoAction. */
export interface Action {
  readonly type: string;
  readonly body: Buffer;
}

/** One answer of DoAction. */
export interface Result {
  readonly body: Buffer;
}

/** One answer of ListActions. */
export interface ActionType {
  readonly type: string;
  readonly description: string;
}

/** The request and the response of each method. */
export interface HealthMethods {
  Check: [HealthCheckRequest, HealthCheckResponse];
  Watch: [HealthCheckRequest, HealthCheckResponse];
}

/** Names a service, or the whole server if empty. */
export interface HealthCheckRequest {
  readonly service: string;
}

/** A server that is shutting down is NOT_SERVING. */
export const ServingStatus = { UNKNOWN: 0, SERVING: 1, NOT_SERVING: 2, SERVICE_UNKNOWN: 3 } as const;

/** A server that is shutting down is NOT_SERVING. */
export type ServingStatus = (typeof ServingStatus)[keyof typeof ServingStatus];

/** The health of that service. */
export interface HealthCheckResponse {
  readonly status: ServingStatus;
}

/** The same definitions, for protobufjs's `Root.fromJSON`. */
export const PROTO_SCHEMA: object = {
  nested: {
    arrow: {
      nested: {
        flight: {
          nested: {
            protocol: {
              nested: {
                FlightService: {
                  methods: {
                    ListFlights: {
                      requestType: 'Criteria',
                      responseType: 'FlightInfo',
                      responseStream: true,
                    },
                    GetFlightInfo: { requestType: 'FlightDescriptor', responseType: 'FlightInfo' },
                    GetSchema: { requestType: 'FlightDescriptor', responseType: 'SchemaResult' },
                    DoPut: {
                      requestType: 'FlightData',
                      requestStream: true,
                      responseType: 'PutResult',
                      responseStream: true,
                    },
                    DoExchange: {
                      requestType: 'FlightData',
                      requestStream: true,
                      responseType: 'FlightData',
                      responseStream: true,
                    },
                    DoAction: { requestType: 'Action', responseType: 'Result', responseStream: true },
                    ListActions: { requestType: 'Empty', responseType: 'ActionType', responseStream: true },
                  },
                },
                Empty: { fields: {} },
                Criteria: { fields: { expression: { type: 'bytes', id: 1 } } },
                FlightDescriptor: {
                  fields: {
                    type: { type: 'DescriptorType', id: 1 },
                    cmd: { type: 'bytes', id: 2 },
                    path: { rule: 'repeated', type: 'string', id: 3 },
                  },
                  nested: { DescriptorType: { values: { UNKNOWN: 0, PATH: 1, CMD: 2 } } },
                },
                FlightInfo: {
                  fields: {
                    schema: { type: 'bytes', id: 1 },
                    flightDescriptor: { type: 'FlightDescriptor', id: 2 },
                    totalRecords: { type: 'int64', id: 4 },
                    totalBytes: { type: 'int64', id: 5 },
                  },
                },
                SchemaResult: { fields: { schema: { type: 'bytes', id: 1 } } },
                FlightData: {
                  fields: {
                    flightDescriptor: { type: 'FlightDescriptor', id: 1 },
                    dataHeader: { type: 'bytes', id: 2 },
                    appMetadata: { type: 'bytes', id: 3 },
                    dataBody: { type: 'bytes', id: 1000 },
                  },
                },
                PutResult: { fields: { appMetadata: { type: 'bytes', id: 1 } } },
                Action: { fields: { type: { type: 'string', id: 1 }, body: { type: 'bytes', id: 2 } } },
                Result: { fields: { body: { type: 'bytes', id: 1 } } },
                ActionType: {
                  fields: { type: { type: 'string', id: 1 }, description: { type: 'string', id: 2 } },
                },
              },
            },
          },
        },
      },
    },
    grpc: {
      nested: {
        health: {
          nested: {
            v1: {
              nested: {
                Health: {
                  methods: {
                    Check: { requestType: 'HealthCheckRequest', responseType: 'HealthCheckResponse' },
                    Watch: {
                      requestType: 'HealthCheckRequest',
                      responseType: 'HealthCheckResponse',
                      responseStream: true,
                    },
                  },
                },
                HealthCheckRequest: { fields: { service: { type: 'string', id: 1 } } },
                HealthCheckResponse: {
                  fields: { status: { type: 'ServingStatus', id: 1 } },
                  nested: {
                    ServingStatus: { values: { UNKNOWN: 0, SERVING: 1, NOT_SERVING: 2, SERVICE_UNKNOWN: 3 } },
                  },
                },
              },
            },
          },
        },
      },
    },
  },
};
