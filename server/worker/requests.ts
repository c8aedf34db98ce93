// Serves the gateway's requests, in the order that they come.
import { realpathSync } from 'node:fs';
import { dirname } from 'node:path';
import {
  FromWorker,
  ToWorker,
  UdfError,
  describeThrown,
  toUdfError,
  type CancelReason,
  type ErrorFallback,
  type Failure,
  type Frame,
  type FunctionRef,
  type LoadRequest,
} from '../protocol/index.js';
import { WorkerBatch, enterBatch, leaveBatch, type BatchTag } from './batch.js';
import type { BoundFunction, HostedFunction } from './hosted-function.js';
import { loadBundle } from './load.js';
import { die, send } from './pipe.js';
import type { Reply } from './reply.js';

/** What `open` made of a function and an input schema, or why it could not. */
type OpenBinding =
  { readonly fn: HostedFunction; readonly binding: BoundFunction } | { readonly error: unknown };

/** A batch that ran this long had the time to pass the memory limit between two looks of the watchdog. */
const SLOW_BATCH_MS = 5;

const MAX_FAILURE_LENGTH = 4000;
const MAX_STACK_FRAMES = 8;
/** Frames of Node, of the worker itself and of the row loops that it generates. */
const HOST_FRAME = /\bnode:|worker\.cjs|\(<anonymous>\)|\(index \d+\)|flight-udf:/;

/** The frames in the author's code, with paths as they were on the author's machine. */
function authorFrames(frames: string, bundleFolder: string): string | undefined {
  const lines = frames.split('\n').filter((line) => line !== '' && !HOST_FRAME.test(line));
  const text = lines.slice(0, MAX_STACK_FRAMES).join('\n');
  return text.replaceAll(`${bundleFolder}/`, '').slice(0, MAX_FAILURE_LENGTH) || undefined;
}

/** The worker's state: the loaded functions, the open bindings, and the batches that wait on a promise. */
export class Requests {
  readonly #bindings = new Map<number, OpenBinding>();
  readonly #awaiting = new Map<number, WorkerBatch>();
  #functions = new Map<string, HostedFunction>();
  #loaded: LoadRequest = { version: '', bundlePath: '', limits: { maxMessageBytes: 0, maxRows: 0 } };
  #bundleFolder = '';

  constructor(private readonly memoryLimit: number) {}

  /** Returns true if the frame's memory is still in use. */
  serve(frame: Frame): boolean {
    try {
      return this.#dispatch(frame);
    } catch (error) {
      this.#fail(frame.requestId, error);
      return false;
    }
  }

  /** Tells the gateway of an exception that no call's stack could catch. */
  reportUncaught(thrown: unknown, batch: BatchTag | undefined): void {
    const failure = this.#failure(thrown, {
      kind: 'function_error',
      lead: `${batch?.functionName ?? 'the module'} threw from a callback or a promise that nothing awaits`,
    });
    const json = { ...failure, function: batch?.functionName };
    send({ type: FromWorker.uncaught, requestId: batch?.requestId, json });
  }

  #dispatch(frame: Frame): boolean {
    const { requestId, bindingId } = frame;
    switch (frame.type) {
      case ToWorker.batch:
        return this.#evaluate(frame);
      case ToWorker.load:
        void this.#load(requestId, frame.json);
        break;
      case ToWorker.describe: {
        const json = this.#function(frame.json.name).describe(this.#loaded.version, frame.json.dialect);
        send({ type: FromWorker.described, requestId, json });
        break;
      }
      case ToWorker.open:
        this.#open(bindingId, frame.json, new Uint8Array(frame.header));
        break;
      case ToWorker.bind:
        send({ type: FromWorker.bound, requestId, header: this.#opened(bindingId).binding.replySchema });
        break;
      case ToWorker.dictionary:
        this.#addDictionary(frame);
        break;
      case ToWorker.close:
        this.#bindings.delete(bindingId);
        break;
      case ToWorker.cancel:
        this.#cancel(requestId, frame.json);
        break;
      default:
        throw new TypeError(`unknown frame type ${frame.type}`);
    }
    return false;
  }

  async #load(requestId: number, request: LoadRequest): Promise<void> {
    this.#loaded = request;
    try {
      this.#bundleFolder = realpathSync(dirname(request.bundlePath));
      this.#functions = await loadBundle(request.bundlePath, request.version);
      const json = [...this.#functions.values()].map((fn) => fn.describe(request.version, 'arrow'));
      send({ type: FromWorker.loaded, requestId, json });
    } catch (error) {
      const failure = this.#failure(error, {
        kind: 'bad_module',
        lead: 'the module threw while it was loading',
      });
      send({ type: FromWorker.failed, requestId, json: { ...failure, kind: 'bad_module' } });
    }
  }

  #function(name: string): HostedFunction {
    const fn = this.#functions.get(name);
    if (fn) return fn;
    throw new UdfError('bad_module', `the module no longer exports ${name}: register it again`);
  }

  #opened(bindingId: number): Exclude<OpenBinding, { error: unknown }> {
    const opened = this.#bindings.get(bindingId);
    if (!opened) throw new RangeError(`binding ${bindingId} is not open`);
    if ('error' in opened) throw opened.error;
    return opened;
  }

  #open(bindingId: number, { name, dialect }: FunctionRef, schema: Uint8Array): void {
    try {
      const fn = this.#function(name);
      const { version, limits } = this.#loaded;
      this.#bindings.set(bindingId, { fn, binding: fn.bind({ version, dialect, schema, limits }) });
    } catch (error) {
      this.#bindings.set(bindingId, { error });
    }
  }

  #addDictionary({ bindingId, header, body }: Frame): void {
    try {
      // Copied, or a small dictionary would keep the whole read buffer alive.
      const message = { header: new Uint8Array(header), body: new Uint8Array(body) };
      this.#opened(bindingId).binding.addDictionary(message);
    } catch (error) {
      this.#bindings.set(bindingId, { error });
    }
  }

  #evaluate(frame: Frame): boolean {
    const { requestId } = frame;
    const { fn, binding } = this.#opened(frame.bindingId);
    if (fn.volatility === 'volatile') send({ type: FromWorker.started, requestId });
    const batch = new WorkerBatch(requestId, fn.name, frame.batchNumber);
    const began = performance.now();
    let reply: Reply | Promise<Reply>;
    enterBatch(batch);
    try {
      reply = binding.evaluate(frame, batch);
    } finally {
      leaveBatch();
    }
    if (!(reply instanceof Promise)) {
      this.#reply(batch, reply, began);
      return false;
    }
    this.#awaiting.set(requestId, batch);
    send({ type: FromWorker.awaiting, requestId });
    reply
      .then((settled) => this.#reply(batch, settled, began))
      .catch((error: unknown) => this.#fail(requestId, error))
      .finally(() => this.#awaiting.delete(requestId));
    return true;
  }

  #cancel(requestId: number, reason: CancelReason): void {
    const batch = this.#awaiting.get(requestId);
    enterBatch(batch);
    batch?.abort(reason);
    leaveBatch();
  }

  #reply({ requestId }: WorkerBatch, { messages, nulledRows }: Reply, began: number): void {
    if (performance.now() - began > SLOW_BATCH_MS && process.memoryUsage.rss() > this.memoryLimit) {
      send({ type: FromWorker.ending, requestId, json: 'memory' });
      die();
    }
    messages.forEach(({ header, body, appMetadata }, index) => {
      const type = index === messages.length - 1 ? FromWorker.reply : FromWorker.part;
      send({ type, requestId, nulledRows, appMetadata, header, body });
    });
  }

  #fail(requestId: number, error: unknown): void {
    const json = this.#failure(error, { kind: 'internal', lead: 'the worker could not serve the call' });
    send({ type: FromWorker.failed, requestId, json });
  }

  #failure(thrown: unknown, fallback: ErrorFallback): Failure {
    const error = toUdfError(thrown, fallback);
    return {
      ...error.toFailure(),
      message: error.message.slice(0, MAX_FAILURE_LENGTH),
      stack: authorFrames(describeThrown(error.cause).frames, this.#bundleFolder),
    };
  }
}
