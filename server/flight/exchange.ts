// One DoExchange: reads messages in protocol order, and hands batches to a BatchStream.
import type { Metadata } from '@grpc/grpc-js';
import type { Trace } from '../pool/job.js';
import { ServiceError } from '../pool/service-error.js';
import type { ResolvedFunction } from '../registry/registry.js';
import { BatchStream } from './batch-stream.js';
import { parseDescriptor, type RequestedFunction } from './descriptor.js';
import type { ExchangeCall, ExchangeListener } from './exchange-call.js';
import { decodeData, type IncomingData } from './flight-data.js';
import type { GrpcMessage } from './grpc-messages.js';
import { readIpcHeader } from './ipc-header.js';
import type { OpenCall, Service } from './service.js';
import { shuttingDown, toFailure, toStatus } from './status.js';
import { batchTrace, header, streamTrace } from './trace.js';

const badInput = (message: string): ServiceError => new ServiceError('bad_input', message);

export class Exchange implements ExchangeListener, OpenCall {
  #trace: Trace = {};
  #requested: RequestedFunction | undefined;
  #fn: ResolvedFunction | undefined;
  #schema: Uint8Array | undefined;
  #batches: BatchStream | undefined;
  /** Set once no more input will be taken. `error` is sent after the replies to the batches before it. */
  #ending: { readonly error?: unknown } | undefined;
  #statusSent = false;

  constructor(
    private readonly call: ExchangeCall,
    private readonly service: Service,
  ) {}

  onOpen(metadata: Metadata): void {
    const { service } = this;
    service.openCalls.add(this);
    service.openStreams++;
    this.#trace = streamTrace(metadata);
    this.#attempt(() => {
      service.access.requireCaller(header(metadata, 'authorization'));
      if (service.draining) throw shuttingDown();
      if (service.openStreams > service.limits.maxStreams) {
        const message = `the server has its limit of ${service.limits.maxStreams} streams open. Close some, or raise its --max-streams`;
        throw new ServiceError('overloaded', message, { notStarted: true });
      }
      this.call.read();
    });
  }

  onMessage(message: GrpcMessage): void {
    if (!this.#ending) this.#attempt(() => this.#take(decodeData(message), message.length));
  }

  onEndOfInput(fault?: ServiceError): void {
    if (fault ?? this.#schema) this.#end(fault);
    else this.#end(badInput('the stream ended before the schema of its arguments came'));
  }

  onClosed(): void {
    this.#ending ??= {};
    this.#statusSent = true;
    this.#batches?.close();
    if (this.service.openCalls.delete(this)) this.service.openStreams--;
  }

  drain(): void {
    this.#end(shuttingDown());
  }

  #attempt(step: () => void): void {
    try {
      step();
    } catch (error) {
      this.#end(error);
    }
  }

  #take(message: IncomingData, size: number): void {
    const { fn, requested } = this.#resolve(message);
    if (message.dataHeader.length === 0) {
      this.call.sendHeaders(); // some callers wait for them before they send the schema
      return this.call.read();
    }
    const ipc = readIpcHeader(message.dataHeader);
    if (ipc.type === 'schema') {
      if (!this.#schema) return void this.#bind(fn, requested, message.dataHeader);
      if (Buffer.compare(this.#schema, message.dataHeader) !== 0) {
        throw badInput('a second schema came that differs from the first. Open a stream for each schema');
      }
    } else if (!this.#batches) {
      throw badInput(`a ${ipc.type} came before the schema`);
    } else if (ipc.type === 'dictionary') {
      this.#batches.addDictionary(ipc.id, ipc.isDelta, message);
    } else {
      this.#batches.addBatch(message, {
        rows: ipc.rows,
        size,
        trace: batchTrace(message.appMetadata, this.#trace),
      });
    }
    this.#proceed();
  }

  #resolve({ flightDescriptor }: IncomingData): { fn: ResolvedFunction; requested: RequestedFunction } {
    const requested = (this.#requested ??= parseDescriptor(flightDescriptor));
    const fn = (this.#fn ??= this.service.registry.resolve(requested.name, requested.version));
    if (flightDescriptor?.path.length) {
      const { name, dialect, version } = parseDescriptor(flightDescriptor);
      if (name !== requested.name || dialect !== requested.dialect || version !== requested.version) {
        throw badInput('a later descriptor differs from the first. Open a stream for each function');
      }
    }
    return { fn, requested };
  }

  async #bind(fn: ResolvedFunction, { dialect }: RequestedFunction, schema: Uint8Array): Promise<void> {
    this.#schema = schema;
    try {
      const binding = await this.service.bindings.bind(fn, dialect, schema);
      this.#batches = new BatchStream(fn, binding, this.service, {
        call: this.call,
        onProgress: () => this.#proceed(),
        onFailure: (error, trace) => this.#sendStatus(error, trace),
      });
      if (this.#statusSent) this.#batches.close();
      else this.call.send(binding.replySchema);
      this.#proceed();
    } catch (error) {
      this.#end(error);
    }
  }

  #end(error: unknown): void {
    this.#ending ??= { error };
    this.#proceed();
  }

  #proceed(): void {
    if (!this.#ending) {
      if (this.#batches?.wantsMore) this.call.read();
    } else if (!this.#batches || this.#batches.isAnswered) {
      this.#sendStatus(this.#ending.error, this.#trace);
    }
  }

  #sendStatus(error: unknown, trace: Trace): void {
    if (this.#statusSent) return;
    this.#statusSent = true;
    this.#ending ??= { error };
    if (error === undefined) return this.call.end();
    const cause = toFailure(error);
    const name = this.#fn?.info.name;
    const message =
      name === undefined || cause.message.includes(name) ? cause.message : `${name}: ${cause.message}`;
    const failure = { ...cause, message, function: name, version: this.#fn?.deployment.version };
    this.service.noteFailure(failure, trace);
    this.call.end(toStatus(failure));
  }
}
