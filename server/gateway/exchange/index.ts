// DoExchange, the call that carries batches. `ExchangeTransport` cuts the socket's bytes into messages, `Exchange`
// sorts them into the schema, dictionaries and batches, and `BatchQueue` takes each batch to the pool and its
// reply back. No column is ever decoded here.
import type { Metadata } from '@grpc/grpc-js';
import type { Trace } from '../../pool/index.js';
import { UdfError, summarizeHeader, type FlightDescriptor, type IpcSummary } from '../../protocol/index.js';
import type { ResolvedFunction } from '../../registry/index.js';
import { parseDescriptor, type RequestedFunction } from '../grpc/discovery.js';
import { headerOf } from '../grpc/handlers.js';
import { failureOf, shuttingDown, toStatus } from '../grpc/status.js';
import type { GatewayState, OpenCall } from '../state.js';
import { BatchQueue } from './batch-queue.js';
import { decodeFlightData, type IncomingData } from './flight-data.js';
import type { ExchangeTransport, GrpcMessage, TransportListener } from './transport.js';

const badInput = (message: string): UdfError => new UdfError('bad_input', message);

/** One DoExchange. It takes the messages in the protocol's order, and ends the call with exactly one status. */
export class Exchange implements TransportListener, OpenCall {
  #trace: Trace = {};
  #descriptor: FlightDescriptor | null = null;
  #requested: RequestedFunction | undefined;
  #fn: ResolvedFunction | undefined;
  #schema: Uint8Array | undefined;
  #queue: BatchQueue | undefined;
  /** Set once no more input will be taken. `error` is sent after the replies to the batches before it. */
  #ending: { readonly error?: unknown } | undefined;
  #statusSent = false;

  constructor(
    private readonly transport: ExchangeTransport,
    private readonly gateway: GatewayState,
  ) {}

  onOpen(metadata: Metadata): void {
    const { gateway } = this;
    gateway.openCalls.add(this);
    gateway.openStreams++;
    this.#trace = streamTrace(metadata);
    this.#guarded(() => {
      gateway.access.requireCaller(headerOf(metadata, 'authorization'));
      if (gateway.draining) throw shuttingDown();
      if (gateway.openStreams > gateway.limits.maxStreams) {
        const message = `the server has its limit of ${gateway.limits.maxStreams} streams open. Close some, or raise its --max-streams`;
        throw new UdfError('overloaded', message, { notStarted: true });
      }
      this.transport.read();
    });
  }

  onMessage(message: GrpcMessage): void {
    if (!this.#ending) this.#guarded(() => this.#take(decodeFlightData(message)));
  }

  onEndOfInput(fault?: UdfError): void {
    if (fault ?? this.#schema) this.#end(fault);
    else this.#end(badInput('the stream ended before the schema of its arguments came'));
  }

  onClosed(): void {
    this.#ending ??= {};
    this.#statusSent = true;
    this.#queue?.close();
    if (this.gateway.openCalls.delete(this)) this.gateway.openStreams--;
  }

  drain(): void {
    this.#end(shuttingDown());
  }

  #guarded(step: () => void): void {
    try {
      step();
    } catch (error) {
      this.#end(error);
    }
  }

  #take(message: IncomingData): void {
    const { fn, requested } = this.#resolve(message);
    if (message.dataHeader.length === 0) {
      this.transport.sendHeaders(); // some callers wait for them before they send the schema
      return this.transport.read();
    }
    const ipc = summarize(message.dataHeader);
    if (ipc.type === 'schema') {
      if (!this.#schema) return void this.#bind(fn, requested, message.dataHeader);
      if (Buffer.compare(this.#schema, message.dataHeader) !== 0) {
        throw badInput('a second schema came that differs from the first. Open a stream for each schema');
      }
    } else if (!this.#queue) {
      throw badInput(`a ${ipc.type} came before the schema`);
    } else if (ipc.type === 'dictionary') {
      this.#queue.addDictionary(ipc.id, ipc.isDelta, message);
    } else {
      this.#queue.addBatch(message, ipc.rows, batchTrace(message.appMetadata, this.#trace));
    }
    this.#proceed();
  }

  #resolve({ flightDescriptor: descriptor }: IncomingData): {
    fn: ResolvedFunction;
    requested: RequestedFunction;
  } {
    const requested = (this.#requested ??= parseDescriptor(descriptor));
    const fn = (this.#fn ??= this.gateway.registry.resolve(requested.name, requested.version));
    const first = (this.#descriptor ??= descriptor);
    if (first && descriptor?.path.length && !isSameDescriptor(descriptor, first)) {
      parseDescriptor(descriptor); // one that is wrong in itself gets its own error
      throw badInput('a later descriptor differs from the first. Open a stream for each function');
    }
    return { fn, requested };
  }

  async #bind(fn: ResolvedFunction, { dialect }: RequestedFunction, schema: Uint8Array): Promise<void> {
    this.#schema = schema;
    try {
      const accepted = await this.gateway.bindings.bind(fn, dialect, schema);
      this.#queue = new BatchQueue(fn, accepted, this.gateway, {
        transport: this.transport,
        onProgress: () => this.#proceed(),
        onFailure: (error, trace) => this.#sendStatus(error, trace),
      });
      if (this.#statusSent) this.#queue.close();
      else this.transport.send(accepted.replySchema);
      this.#proceed();
    } catch (error) {
      this.#end(error);
    }
  }

  #end(error: unknown): void {
    this.#ending ??= { error };
    this.#proceed();
  }

  /** Reads on if there is room, or sends the status if the last reply has gone. */
  #proceed(): void {
    if (!this.#ending) {
      if (this.#queue?.wantsMore) this.transport.read();
    } else if (!this.#queue || this.#queue.isAnswered) {
      this.#sendStatus(this.#ending.error);
    }
  }

  #sendStatus(error: unknown, trace = this.#trace): void {
    if (this.#statusSent) return;
    this.#statusSent = true;
    this.#ending ??= { error };
    if (error === undefined) return this.transport.end();
    const cause = failureOf(error);
    const name = this.#fn?.info.name;
    const message =
      name === undefined || cause.message.includes(name) ? cause.message : `${name}: ${cause.message}`;
    const failure = { ...cause, message, function: name, version: this.#fn?.deployment.version };
    this.gateway.noteFailure(failure, trace);
    this.transport.end(toStatus(failure));
  }
}

function isSameDescriptor(a: FlightDescriptor, b: FlightDescriptor): boolean {
  return (
    a.type === b.type && a.path.length === b.path.length && a.path.every((part, at) => part === b.path[at])
  );
}

function summarize(header: Uint8Array): IpcSummary {
  try {
    return summarizeHeader(header);
  } catch {
    throw badInput(
      'data_header is not an Arrow IPC schema, dictionary or record batch. Send the bare flatbuffer, with no length prefix',
    );
  }
}

const MAX_TAG_LENGTH = 200;
const MAX_APP_METADATA_BYTES = 4096;

const tag = (value: unknown): string | undefined =>
  typeof value === 'string' ? value.slice(0, MAX_TAG_LENGTH) : undefined;

/** The caller's query id and trace context, for log lines. */
function streamTrace(metadata: Metadata): Trace {
  return {
    queryId: tag(headerOf(metadata, 'x-query-id') ?? headerOf(metadata, 'x-databend-query-id')),
    traceparent: tag(headerOf(metadata, 'traceparent')),
  };
}

/** On a stream that outlives a query, a batch may name its own. */
function batchTrace(appMetadata: Buffer, stream: Trace): Trace {
  if (!appMetadata.length || appMetadata.length > MAX_APP_METADATA_BYTES) return stream;
  try {
    const { queryId, traceparent } = JSON.parse(appMetadata.toString()) as Trace;
    return { queryId: tag(queryId) ?? stream.queryId, traceparent: tag(traceparent) ?? stream.traceparent };
  } catch {
    return stream; // a plain caller may put anything there
  }
}
