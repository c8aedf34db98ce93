// A connection to one server, whose failures are explained in the terms of the command line's flags.
import { isIP } from 'node:net';
import { checkServerIdentity } from 'node:tls';
import * as grpc from '@grpc/grpc-js';
import protobuf from 'protobufjs';
import {
  DescriptorType,
  ERROR_TRAILER,
  PROTO_SCHEMA,
  ServingStatus,
  UdfError,
  defineServices,
  formatAddress,
  grpcTarget,
  isLocal,
  isUdfError,
} from '../protocol/index.js';
import type {
  ActionType,
  Address,
  ErrorKind,
  Failure,
  FlightData,
  FlightInfo,
  Rpc,
  Sendable,
} from '../protocol/index.js';
import { PutCall } from './put-call.js';

/** PEM texts. Without `ca`, Node's own roots are trusted. */
export interface ClientTls {
  readonly ca?: Buffer;
  readonly cert?: Buffer;
  readonly key?: Buffer;
}

/** How a client proves who it is, and checks who the server is. */
export interface ClientOptions {
  readonly token?: string;
  readonly tls?: ClientTls;
  /** Added to the message when the server does not accept the token. */
  readonly tokenAdvice?: string;
}

/** Without `timeoutMs`, a request may take 15 seconds. */
export interface RequestOptions {
  readonly timeoutMs?: number;
}

const DEFAULT_TIMEOUT_MS = 15_000;

/** The methods of the two services, to call with any grpc-js client. */
export const { flightService, healthService } = defineServices(protobuf.Root.fromJSON(PROTO_SCHEMA));

/** Whether a request failed without the server's own account of why. It may then have had its effect. */
export function gotNoAnswer(error: unknown): boolean {
  return isUdfError(error) && error.details.outcomeUnknown === true;
}

function readFailure(metadata: grpc.Metadata | undefined): Omit<Failure, 'message'> | undefined {
  try {
    return JSON.parse(String(metadata?.get(ERROR_TRAILER)[0])) as Omit<Failure, 'message'>;
  } catch {
    return undefined;
  }
}

function openChannel(address: Address, tls: ClientTls | undefined): grpc.Client {
  const options: grpc.ClientOptions = {
    'grpc.max_receive_message_length': -1,
    'grpc-node.max_session_memory': Number.MAX_SAFE_INTEGER,
    'grpc.enable_retries': 0,
    'grpc.enable_channelz': 0,
    'grpc.service_config_disable_resolution': 1,
    'grpc.use_local_subchannel_pool': 1,
    'grpc.enable_http_proxy': isLocal(address) ? 0 : 1,
  };
  if (!tls) return new grpc.Client(grpcTarget(address), grpc.credentials.createInsecure(), options);

  // TLS allows no IP address as the server's name, though the certificate is checked against it.
  const host = address.kind === 'tcp' ? address.host : 'localhost';
  if (isIP(host)) options['grpc.ssl_target_name_override'] = 'localhost';
  const credentials = grpc.credentials.createSsl(tls.ca, tls.key, tls.cert, {
    checkServerIdentity: (_, certificate) => checkServerIdentity(host, certificate),
  });
  return new grpc.Client(grpcTarget(address), credentials, options);
}

/** As much of a Flight client as the commands need. Every method rejects with a `UdfError`. */
export class FlightClient {
  /** The server's address, for people. */
  readonly address: string;
  readonly #channel: grpc.Client;
  readonly #metadata = new grpc.Metadata();
  readonly usesTls: boolean;
  readonly #tokenAdvice: string;

  constructor(address: Address, { token, tls, tokenAdvice }: ClientOptions = {}) {
    this.address = formatAddress(address);
    this.#channel = openChannel(address, tls);
    this.usesTls = tls !== undefined;
    this.#tokenAdvice = tokenAdvice === undefined ? '' : `. ${tokenAdvice}`;
    if (token !== undefined) this.#metadata.set('authorization', `Bearer ${token}`);
  }

  /** The first result of an action. */
  async action(type: string, body: Buffer = Buffer.alloc(0), options?: RequestOptions): Promise<Buffer> {
    const results = await this.#stream(flightService.DoAction, { type, body }, options);
    return results.at(0)?.body ?? Buffer.alloc(0);
  }

  listActions(): Promise<ActionType[]> {
    return this.#stream(flightService.ListActions, {});
  }

  listFlights(): Promise<FlightInfo[]> {
    return this.#stream(flightService.ListFlights, {});
  }

  getFlightInfo(path: readonly string[]): Promise<FlightInfo> {
    return this.#unary(flightService.GetFlightInfo, { type: DescriptorType.PATH, path });
  }

  /** Sends all the messages, and gives all the replies. The server's time-outs bound it. */
  exchange(path: readonly string[], messages: readonly Sendable<FlightData>[]): Promise<FlightData[]> {
    const { path: route, requestSerialize, responseDeserialize } = flightService.DoExchange;
    const call = this.#channel.makeBidiStreamRequest(
      route,
      requestSerialize,
      responseDeserialize,
      this.#metadata,
    );
    const flightDescriptor = { type: DescriptorType.PATH, path };
    messages.forEach((message, index) =>
      call.write(index === 0 ? { ...message, flightDescriptor } : message),
    );
    call.end();
    return this.#collect<FlightData>(call);
  }

  /** Starts a DoPut call, which the caller must close. */
  put(): PutCall {
    const { path, requestSerialize, responseDeserialize } = flightService.DoPut;
    const call = this.#channel.makeBidiStreamRequest(
      path,
      requestSerialize,
      responseDeserialize,
      this.#metadata,
    );
    return new PutCall(call, this.address, (error) => this.#explain(error));
  }

  /** Whether the server says that it is serving. */
  async checkHealth(options?: RequestOptions): Promise<boolean> {
    const { status } = await this.#unary(healthService.Check, { service: '' }, options);
    return status === ServingStatus.SERVING;
  }

  close(): void {
    this.#channel.close();
  }

  #unary<Request, Response>(
    { path, requestSerialize, responseDeserialize }: Rpc<Request, Response>,
    request: Sendable<Request>,
    { timeoutMs = DEFAULT_TIMEOUT_MS }: RequestOptions = {},
  ): Promise<Response> {
    return new Promise((resolve, reject) => {
      this.#channel.makeUnaryRequest(
        path,
        requestSerialize,
        responseDeserialize,
        request,
        this.#metadata,
        { deadline: Date.now() + timeoutMs },
        (error, response) => (error ? reject(this.#explain(error)) : resolve(response as Response)),
      );
    });
  }

  #stream<Request, Response>(
    { path, requestSerialize, responseDeserialize }: Rpc<Request, Response>,
    request: Sendable<Request>,
    { timeoutMs = DEFAULT_TIMEOUT_MS }: RequestOptions = {},
  ): Promise<Response[]> {
    const options = { deadline: Date.now() + timeoutMs };
    return this.#collect(
      this.#channel.makeServerStreamRequest(
        path,
        requestSerialize,
        responseDeserialize,
        request,
        this.#metadata,
        options,
      ),
    );
  }

  #collect<Response>(call: grpc.ClientReadableStream<Response>): Promise<Response[]> {
    const responses: Response[] = [];
    let failure: UdfError | undefined;
    const status = new Promise((resolve) => call.on('status', resolve));
    const end = new Promise((resolve) => {
      call.on('data', (response: Response) => responses.push(response));
      call.on('error', (error: grpc.ServiceError) => resolve((failure = this.#explain(error))));
      call.on('end', resolve);
    });
    return Promise.all([status, end]).then(() => (failure ? Promise.reject(failure) : responses));
  }

  #explain({ code, details, metadata }: grpc.ServiceError): UdfError {
    const failure = readFailure(metadata);
    if (failure) {
      const { kind, ...facts } = failure;
      const advice = kind === 'unauthenticated' ? this.#tokenAdvice : '';
      return new UdfError(kind, details + advice, { ...facts, outcomeUnknown: false });
    }
    const noAnswer = (kind: ErrorKind, message: string): UdfError =>
      new UdfError(kind, message, { outcomeUnknown: true });
    if (code === grpc.status.DEADLINE_EXCEEDED) {
      return noAnswer('timeout', `the server at ${this.address} did not answer in time`);
    }
    if (code !== grpc.status.UNAVAILABLE) {
      return noAnswer('internal', `the server at ${this.address} answered ${grpc.status[code]}: ${details}`);
    }
    const cause = details.replace(
      /^No connection established\. Last error: (Error: )?|\.? ?Resolution note:.*$/gs,
      '',
    );
    const remedy = /ECONNREFUSED|ENOENT|resolution failed/i.test(cause)
      ? 'Is `flight-udf serve` running there? --server names another address'
      : this.usesTls
        ? 'Check that it speaks TLS, that --tls-ca signed its certificate, and whether it needs --tls-cert'
        : 'If it speaks TLS, pass --tls or --tls-ca';
    return noAnswer('unavailable', `cannot reach the server at ${this.address} (${cause.trim()}). ${remedy}`);
  }
}
