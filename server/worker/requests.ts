// Serves the gateway's requests, in the order that they come.
import { realpathSync } from 'node:fs';
import { dirname } from 'node:path';
import { pathToFileURL } from 'node:url';
import {
  FromWorker,
  ToWorker,
  UdfError,
  claimRequests,
  describeThrown,
  isLaterRequest,
  rowNumbersIn,
  splitBody,
  toUdfError,
  type CancelReason,
  type ErrorFallback,
  type Failure,
  type Frame,
  type FunctionRef,
  type LoadRequest,
} from '../protocol/index.js';
import { useServices } from '../sdk/calls/index.js';
import { WorkerBatch, cells, enterBatch, leaveBatch, type BatchTag } from './batch.js';
import type { BoundFunction, HostedFunction, Outcome, PackedSlice } from './hosted-function.js';
import { loadBundle } from './load.js';
import { withFileRemedy } from './missing-file.js';
import { die, send } from './pipe.js';
import type { OutgoingMessage } from './reply.js';
import { GatewayServices } from './services.js';
import { WorkerTurn } from './turn.js';

/** What `open` made of a function and an input schema, or why it could not. */
type OpenBinding =
  { readonly fn: HostedFunction; readonly binding: BoundFunction } | { readonly error: unknown };

/** The requests that come from the pool's queue, and that the gateway may withdraw. */
const QUEUED = new Set<number>([
  ToWorker.describe,
  ToWorker.bind,
  ToWorker.batch,
  ToWorker.slice,
  ToWorker.join,
]);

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
  const short = text
    .replaceAll(`${pathToFileURL(bundleFolder).href}/`, '')
    .replaceAll(`${bundleFolder}/`, '');
  return short.slice(0, MAX_FAILURE_LENGTH) || undefined;
}

function sendMessage(
  type: typeof FromWorker.part | typeof FromWorker.reply,
  requestId: number,
  { header, body, appMetadata }: OutgoingMessage,
  nulledRows: number,
): void {
  send({ type, requestId, nulledRows, appMetadata, header, body });
}

/** The worker's state: the loaded functions, the open bindings, and the batches that wait on a promise. */
export class Requests {
  readonly #bindings = new Map<number, OpenBinding>();
  readonly #awaiting = new Map<number, WorkerBatch>();
  #functions = new Map<string, HostedFunction>();
  #loaded: LoadRequest = { version: '', bundlePath: '', limits: { maxMessageBytes: 0, maxRows: 0 } };
  #bundleFolder = '';
  #services: GatewayServices | undefined;

  constructor(private readonly memoryLimit: number) {}

  /** Returns true if the frame's memory is still in use. */
  serve(frame: Frame): boolean {
    const { type, requestId } = frame;
    if (QUEUED.has(type) && !isLaterRequest(requestId, claimRequests(cells, requestId))) return false;
    try {
      return this.#dispatch(frame);
    } catch (error) {
      this.#fail(requestId, error);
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
      case ToWorker.slice:
        return this.#evaluate(frame);
      case ToWorker.join:
        this.#join(frame);
        break;
      case ToWorker.permit:
      case ToWorker.cached:
        this.#services?.onAnswer(frame);
        break;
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
    useServices((this.#services = new GatewayServices(request.limits)));
    try {
      this.#bundleFolder = realpathSync(request.bundleRoot ?? dirname(request.bundlePath));
      this.#functions = await loadBundle(request);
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

  #batchOf(frame: Frame, functionName: string): WorkerBatch {
    const { requestId, batchNumber, body } = frame;
    if (frame.type !== ToWorker.slice) {
      return new WorkerBatch(requestId, functionName, batchNumber, new WorkerTurn(requestId, body.length));
    }
    const sibling = [...this.#awaiting.values()].find(({ turn }) => turn?.planId === frame.json.id);
    const turn = new WorkerTurn(requestId, body.length, frame.json.id, sibling?.turn?.slots);
    return new WorkerBatch(requestId, functionName, batchNumber, turn, rowNumbersIn(frame.appMetadata));
  }

  #evaluate(frame: Frame): boolean {
    const { requestId } = frame;
    const { fn, binding } = this.#opened(frame.bindingId);
    if (fn.volatility === 'volatile') send({ type: FromWorker.started, requestId });
    const batch = this.#batchOf(frame, fn.name);
    const began = performance.now();
    let outcome: Outcome | Promise<Outcome>;
    enterBatch(batch);
    try {
      outcome = binding.evaluate(frame, batch);
    } finally {
      leaveBatch();
    }
    if (!(outcome instanceof Promise)) {
      this.#answer(batch, outcome, began);
      return false;
    }
    this.#awaiting.set(requestId, batch);
    send({ type: FromWorker.awaiting, requestId });
    outcome
      .then((settled) => this.#answer(batch, settled, began))
      .catch((error: unknown) => this.#fail(requestId, error))
      .finally(() => {
        batch.turn?.end();
        this.#awaiting.delete(requestId);
      });
    return frame.type === ToWorker.batch;
  }

  #join(frame: Extract<Frame, { type: typeof ToWorker.join }>): void {
    const { requestId, batchNumber, json, appMetadata, body } = frame;
    const { fn, binding } = this.#opened(frame.bindingId);
    const pieces = splitBody(
      body,
      json.slices.map(({ bytes }) => bytes),
    );
    const slices = json.slices.map(({ nulled }, index) => ({ packed: pieces[index], nulled }));
    const batch = new WorkerBatch(requestId, fn.name, batchNumber);
    const began = performance.now();
    this.#answer(
      batch,
      binding.join(batch, slices, appMetadata.length > 0 ? rowNumbersIn(appMetadata) : undefined),
      began,
    );
  }

  #cancel(requestId: number, reason: CancelReason): void {
    const batch = this.#awaiting.get(requestId);
    enterBatch(batch);
    batch?.abort(reason);
    leaveBatch();
  }

  #answer({ requestId }: WorkerBatch, outcome: Outcome, began: number): void {
    if (performance.now() - began > SLOW_BATCH_MS && process.memoryUsage.rss() > this.memoryLimit) {
      send({ type: FromWorker.ending, requestId, json: 'memory' });
      die();
    }
    if ('packed' in outcome) return this.#sendSlice(requestId, outcome);
    const { messages, nulledRows } = outcome;
    // A message is sent once it is known whether it is the last.
    let held: OutgoingMessage | undefined;
    for (const message of messages) {
      if (held) sendMessage(FromWorker.part, requestId, held, nulledRows);
      held = message;
    }
    if (held) sendMessage(FromWorker.reply, requestId, held, nulledRows);
  }

  /** In frames that keep to the message limit, which one slice's result may pass. */
  #sendSlice(requestId: number, { packed, nulled }: PackedSlice): void {
    const { maxMessageBytes } = this.#loaded.limits;
    let bytes = 0;
    for (const piece of packed) {
      for (let at = 0; at < piece.length; at += maxMessageBytes) {
        send({ type: FromWorker.part, requestId, body: [piece.subarray(at, at + maxMessageBytes)] });
      }
      bytes += piece.length;
    }
    send({ type: FromWorker.sliced, requestId, json: { bytes, nulled } });
  }

  #fail(requestId: number, error: unknown): void {
    const json = this.#failure(error, { kind: 'internal', lead: 'the worker could not serve the call' });
    send({ type: FromWorker.failed, requestId, json });
  }

  #failure(thrown: unknown, fallback: ErrorFallback): Failure {
    const error = toUdfError(thrown, fallback);
    return {
      ...error.toFailure(),
      message: withFileRemedy(error.message.slice(0, MAX_FAILURE_LENGTH)),
      stack: authorFrames(describeThrown(error.cause).frames, this.#bundleFolder),
    };
  }
}
