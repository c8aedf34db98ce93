// The batches of one stream: several in the pool at once, answered in order, and counted in bytes.
import { Batch, Binding, type BatchListener, type SliceProgress, type Trace } from '../../pool/index.js';
import {
  EMPTY_BUFFER,
  ToWorker,
  UdfError,
  describeThrown,
  formatBytes,
  type Frame,
  type FunctionStats,
} from '../../protocol/index.js';
import type { ResolvedFunction } from '../../registry/index.js';
import type { GatewayState } from '../state.js';
import type { AcceptedBinding } from './binding-cache.js';
import { MESSAGE_OVERHEAD_BYTES, StreamDictionaries } from './dictionaries.js';
import { encodeFlightData, releaseBuffer, type IncomingData } from './flight-data.js';
import type { ExchangeTransport } from './transport.js';

/** Where a queue's replies go, and who hears of its progress. */
export interface QueueOwner {
  readonly transport: ExchangeTransport;
  /** `wantsMore` or `isAnswered` may have changed. */
  onProgress(): void;
  /** A batch failed, and all before it have been answered. */
  onFailure(error: UdfError, trace: Trace | undefined): void;
}

/** The bytes of batches, replies and dictionaries that all streams together hold, for each bundle version. */
export class QueuedBytes {
  readonly #byVersion = new Map<string, number>();

  of(version: string): number {
    return this.#byVersion.get(version) ?? 0;
  }

  add(version: string, change: number): void {
    const bytes = this.of(version) + change;
    if (bytes === 0) this.#byVersion.delete(version);
    else this.#byVersion.set(version, bytes);
  }
}

const READ_AHEAD_BYTES = 8 << 20;
const READ_AHEAD_BATCHES = 32;
/** A small batch can have a huge reply, so little is read ahead until one has been seen. */
const FIRST_READ_AHEAD_BATCHES = 8;
const PROGRESS_INTERVAL_MS = 250;

/** Submits a stream's batches to the pool, and sends their replies in the order that the batches came. */
export class BatchQueue implements BatchListener {
  /** Those whose replies are not yet sent, oldest first. */
  readonly #batches: Batch[] = [];
  readonly #version: string;
  readonly #stats: FunctionStats;
  /** The function as the registry last gave it, or nothing if the registry has changed since. */
  #current: ResolvedFunction | undefined;
  readonly #stopWatching: () => void;
  #binding: Binding;
  #ownsBinding: boolean;
  #dictionaries: StreamDictionaries | undefined;
  #nextBatchNumber = 0;
  /** The dictionaries that came since the last batch, which the next one keeps alive. */
  #newDictionaryBytes = 0;
  #heldBytes = 0;
  #lastReplyBytes: number | undefined;
  #progressSentAt = -Infinity;
  #failed = false;
  #closed = false;

  constructor(
    private readonly fn: ResolvedFunction,
    { binding, isShared }: AcceptedBinding,
    private readonly gateway: GatewayState,
    private readonly owner: QueueOwner,
  ) {
    this.#version = fn.deployment.version;
    this.#stats = gateway.stats.of(fn.info.name);
    this.#stopWatching = gateway.registry.onChange(() => (this.#current = undefined));
    this.#binding = binding;
    this.#ownsBinding = !isShared;
  }

  /** Whether every batch so far has had its reply sent. */
  get isAnswered(): boolean {
    return this.#batches.length === 0;
  }

  /** Whether the stream's next message should be read now. */
  get wantsMore(): boolean {
    if (this.#failed) return false;
    const inFlight = this.#heldBytes - (this.#dictionaries?.bytes ?? 0);
    if (inFlight === 0) return true;
    const count = this.#batches.length;
    return (
      count < (this.#lastReplyBytes === undefined ? FIRST_READ_AHEAD_BATCHES : READ_AHEAD_BATCHES) &&
      inFlight + count * (this.#lastReplyBytes ?? 0) < READ_AHEAD_BYTES &&
      // Reading ahead stops early, so that the queue's limit is met only by callers that each need a turn.
      this.gateway.queuedBytes.of(this.#version) < this.gateway.limits.maxQueueBytes / 4
    );
  }

  /** Keeps a dictionary for the batches that follow. */
  addDictionary(id: number, isDelta: boolean, message: IncomingData): void {
    this.#admit(message.bodyLength);
    this.#dictionaries ??= new StreamDictionaries(this.gateway.pool.limits.maxMessageBytes);
    if (!this.#ownsBinding) {
      // Dictionaries are state, which other streams must not see.
      this.#binding = new Binding(this.#binding.fn, this.#binding.schema);
      this.#ownsBinding = true;
    }
    const before = this.#dictionaries.bytes;
    this.#dictionaries.add(id, isDelta, message);
    this.#hold(this.#dictionaries.bytes - before);
    this.#newDictionaryBytes += message.bodyLength;
    this.#stats.bytesIn += message.bodyLength;
  }

  /** Submits a record batch, or throws if a limit refuses it. */
  addBatch({ dataHeader: header, body, bodyLength, size }: IncomingData, rows: number, trace: Trace): void {
    const { pool } = this.gateway;
    if (rows > pool.limits.maxRows) {
      const message = `a batch of ${rows} rows is over the limit of ${pool.limits.maxRows}. Send smaller batches`;
      throw new UdfError('limit', message);
    }
    const { info, deployment } = this.#resolve();
    this.#admit(size);
    const heldBytes = size + this.#newDictionaryBytes + MESSAGE_OVERHEAD_BYTES;
    const frame = { type: ToWorker.batch, batchNumber: this.#nextBatchNumber++, header, body };
    const dictionaries = this.#dictionaries?.snapshot();
    const batch = new Batch(
      { fn: info, frame, binding: this.#binding, dictionaries, trace, rows, heldBytes },
      this,
    );
    this.#newDictionaryBytes = 0;
    this.#batches.push(batch);
    this.#hold(heldBytes);
    this.#stats.calls++;
    this.#stats.bytesIn += bodyLength;
    pool.submit(deployment, batch);
  }

  onReplyFrame(batch: Batch, frame: Frame): void {
    batch.reply.push(encodeFlightData(frame));
  }

  onSliceDone(batch: Batch, { bytes, rowsDone, marks }: SliceProgress): void {
    batch.sliceBytes += bytes;
    this.#hold(bytes);
    try {
      // Unregistering is how an operator stops a function that costs money, and one batch may take hours.
      this.#resolve();
    } catch (error) {
      // Not the registry's own kind of error, on which a caller sends the batch to another replica.
      const message = `a batch was stopped part of the way through: ${describeThrown(error).message}`;
      return batch.fail(new UdfError('conflict', message));
    }
    const now = performance.now();
    if (!marks || batch !== this.#batches[0] || now - this.#progressSentAt < PROGRESS_INTERVAL_MS) return;
    this.#progressSentAt = now;
    const appMetadata = Buffer.from(JSON.stringify({ ...marks, rowsDone }));
    this.owner.transport.send(encodeFlightData({ header: EMPTY_BUFFER, appMetadata, body: EMPTY_BUFFER }));
  }

  onSettled(batch: Batch): void {
    const { rows = 0, heldBytes = 0 } = batch.input;
    this.#countTime(batch);
    this.#hold(-heldBytes - batch.sliceBytes);
    if (batch !== this.#batches[0]) batch.dropArguments();
    if (batch.error) {
      this.#failed = true;
      for (const later of this.#batches.slice(this.#batches.indexOf(batch) + 1)) later.cancel();
    } else {
      this.#lastReplyBytes = batch.reply.reduce((sum, message) => sum + message.length, 0);
      this.#hold(this.#lastReplyBytes);
      this.#stats.rows += rows;
      this.#stats.nulledRows += batch.nulledRows;
      this.#stats.bytesOut += this.#lastReplyBytes;
    }
    this.#sendReplies();
  }

  /** Cancels what is under way, and frees all that the stream holds. */
  close(): void {
    if (this.#closed) return;
    for (const batch of this.#batches.splice(0)) batch.cancel();
    this.#hold(-this.#heldBytes);
    this.#closed = true;
    this.#stopWatching();
    if (this.#ownsBinding) this.#binding.release();
  }

  /** The stream keeps its version, but the settings may have changed. Throws if the function is gone. */
  #resolve(): ResolvedFunction {
    return (this.#current ??= this.gateway.registry.resolve(this.fn.info.name, this.#version));
  }

  #admit(size: number): void {
    const held = this.gateway.queuedBytes.of(this.#version);
    const { maxQueueBytes } = this.gateway.limits;
    if (held === 0 || held + size <= maxQueueBytes) return;
    const message =
      `the queue of its bundle is full, at ${formatBytes(maxQueueBytes)}. ` +
      "Send fewer batches at once, or raise the server's --max-queue-size or --workers";
    throw new UdfError('overloaded', message, { notStarted: true });
  }

  #hold(change: number): void {
    if (this.#closed) return;
    this.#heldBytes += change;
    this.gateway.queuedBytes.add(this.#version, change);
  }

  #countTime({ queuedAt, beganAt }: Batch): void {
    if (beganAt === undefined) return;
    const queueSeconds = (beganAt - queuedAt) / 1000;
    const runSeconds = (performance.now() - beganAt) / 1000;
    this.#stats.queueSeconds += queueSeconds;
    this.#stats.runSeconds += runSeconds;
    this.gateway.stats.onTiming?.(this.fn.info.name, queueSeconds, runSeconds);
  }

  #sendReplies(): void {
    for (let batch = this.#batches.at(0); batch?.state === 'settled'; batch = this.#batches.at(0)) {
      if (batch.error) return this.owner.onFailure(batch.error, batch.input.trace);
      this.#batches.shift();
      for (const message of batch.reply) {
        const { length } = message;
        this.owner.transport.send(message, () => {
          releaseBuffer(message);
          this.#hold(-length);
          this.owner.onProgress();
        });
      }
    }
    this.owner.onProgress();
  }
}
