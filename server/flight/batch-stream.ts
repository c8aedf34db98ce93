// The batches of one stream: several in the pool at once, answered in order, and counted in bytes.
import { CallContext } from '../pool/call-context.js';
import type { Job, Trace } from '../pool/job.js';
import { formatBytes } from '../pool/limits.js';
import { ServiceError } from '../pool/service-error.js';
import type { ResolvedFunction } from '../registry/registry.js';
import type { Binding } from './bindings.js';
import type { ExchangeCall } from './exchange-call.js';
import { encodeReply, type IncomingData } from './flight-data.js';
import { releaseBuffer } from './reply-buffers.js';
import type { Service } from './service.js';
import { MESSAGE_OVERHEAD_BYTES, StreamDictionaries } from './stream-dictionaries.js';

export interface BatchSink {
  readonly call: ExchangeCall;
  /** `wantsMore` or `isAnswered` may have changed. */
  onProgress(): void;
  /** A batch failed, and all before it have been answered. */
  onFailure(error: ServiceError, trace: Trace): void;
}

export interface BatchFacts {
  readonly rows: number;
  readonly size: number;
  readonly trace: Trace;
}

interface Slot extends BatchFacts {
  /** What the slot keeps alive: its message, and the dictionaries sent for it. */
  readonly heldBytes: number;
  job?: Job;
  outcome?: Buffer[] | ServiceError;
}

const READ_AHEAD_BYTES = 8 << 20;
const READ_AHEAD_BATCHES = 32;
/** A small batch can have a huge reply, so little is read ahead until one has been seen. */
const FIRST_READ_AHEAD_BATCHES = 8;

export class BatchStream {
  readonly #slots: Slot[] = [];
  readonly #version: string;
  #context: CallContext;
  #dictionaries: StreamDictionaries | undefined;
  #newDictionaryBytes = 0;
  #heldBytes = 0;
  #lastReplyBytes: number | undefined;
  #failed = false;
  #closed = false;

  constructor(
    private readonly fn: ResolvedFunction,
    private readonly binding: Binding,
    private readonly service: Service,
    private readonly sink: BatchSink,
  ) {
    this.#version = fn.deployment.version;
    this.#context = binding.context;
  }

  get isAnswered(): boolean {
    return this.#slots.length === 0;
  }

  get wantsMore(): boolean {
    if (this.#failed) return false;
    const inFlight = this.#heldBytes - (this.#dictionaries?.bytes ?? 0);
    if (inFlight === 0) return true;
    const count = this.#slots.length;
    return (
      count < (this.#lastReplyBytes === undefined ? FIRST_READ_AHEAD_BATCHES : READ_AHEAD_BATCHES) &&
      inFlight + count * (this.#lastReplyBytes ?? 0) < READ_AHEAD_BYTES &&
      // Reading ahead stops early, so that the queue's limit is met only by callers that each need a turn.
      this.service.heldBytes(this.#version) < this.service.limits.maxQueueBytes / 4
    );
  }

  addDictionary(id: bigint, isDelta: boolean, message: IncomingData): void {
    this.#admit(message.bodyLength);
    if (!this.#dictionaries) {
      this.#dictionaries = new StreamDictionaries(this.service.pool.limits.maxMessageBytes);
      // Dictionaries are state, which other streams must not see.
      if (this.binding.isShared) this.#context = new CallContext(this.#context.target, this.#context.schema);
    }
    const before = this.#dictionaries.bytes;
    this.#dictionaries.add(id, isDelta, message);
    this.#hold(this.#dictionaries.bytes - before);
    this.#newDictionaryBytes += message.bodyLength;
    this.service.stats.of(this.fn.info.name).bytesIn += message.bodyLength;
  }

  addBatch({ dataHeader: header, body, bodyLength }: IncomingData, { rows, size, trace }: BatchFacts): void {
    const { registry, pool, stats } = this.service;
    if (rows > pool.limits.maxRows) {
      const message = `a batch of ${rows} rows is over the limit of ${pool.limits.maxRows}. Send smaller batches`;
      throw new ServiceError('limit', message);
    }
    // Looked up for each batch: the settings may have changed, or the function may be gone.
    const { info, deployment } = registry.resolve(this.fn.info.name, this.#version);
    this.#admit(size);
    const slot: Slot = {
      rows,
      size,
      trace,
      heldBytes: size + this.#newDictionaryBytes + MESSAGE_OVERHEAD_BYTES,
    };
    this.#newDictionaryBytes = 0;
    this.#slots.push(slot);
    this.#hold(slot.heldBytes);
    const counts = stats.of(info.name);
    counts.calls++;
    counts.bytesIn += bodyLength;
    slot.job = pool.evaluate(deployment, {
      info,
      context: this.#context,
      dictionaries: this.#dictionaries?.snapshot(),
      header,
      body,
      trace,
      pack: encodeReply,
      onSettled: (outcome, job) => this.#onSettled(slot, outcome, job),
    });
  }

  close(): void {
    if (this.#closed) return;
    for (const { job } of this.#slots.splice(0)) job?.cancel();
    this.#hold(-this.#heldBytes);
    this.#closed = true;
    if (this.#dictionaries || !this.binding.isShared) this.#context.release();
  }

  #admit(size: number): void {
    const held = this.service.heldBytes(this.#version);
    const { maxQueueBytes } = this.service.limits;
    if (held === 0 || held + size <= maxQueueBytes) return;
    const message =
      `the queue of its bundle is full, at ${formatBytes(maxQueueBytes)}. ` +
      "Send fewer batches at once, or raise the server's --max-queue-size or --workers";
    throw new ServiceError('overloaded', message, { notStarted: true });
  }

  #hold(change: number): void {
    if (this.#closed) return;
    this.#heldBytes += change;
    this.service.hold(this.#version, change);
  }

  #onSettled(slot: Slot, outcome: Buffer[] | ServiceError, job: Job): void {
    const { stats } = this.service;
    const { name } = this.fn.info;
    if (job.beganAt > 0) {
      stats.countTime(name, (job.beganAt - job.queuedAt) / 1000, (performance.now() - job.beganAt) / 1000);
    }
    slot.outcome = outcome;
    slot.job = undefined;
    this.#hold(-slot.heldBytes);
    if (outcome instanceof ServiceError) {
      this.#failed = true;
      for (const later of this.#slots.slice(this.#slots.indexOf(slot) + 1)) later.job?.cancel();
    } else {
      this.#lastReplyBytes = outcome.reduce((sum, message) => sum + message.length, 0);
      this.#hold(this.#lastReplyBytes);
      const counts = stats.of(name);
      counts.rows += slot.rows;
      counts.nulledRows += job.nulledRows;
      counts.bytesOut += this.#lastReplyBytes;
    }
    this.#flush();
  }

  #flush(): void {
    for (let slot = this.#slots.at(0); slot?.outcome; slot = this.#slots.at(0)) {
      if (slot.outcome instanceof ServiceError) return this.sink.onFailure(slot.outcome, slot.trace);
      this.#slots.shift();
      for (const message of slot.outcome) {
        const { length } = message;
        this.sink.call.send(message, () => {
          releaseBuffer(message);
          this.#hold(-length);
          this.sink.onProgress();
        });
      }
    }
    this.sink.onProgress();
  }
}
