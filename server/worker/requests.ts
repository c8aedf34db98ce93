// Serves the gateway's requests, in the order that they come.
import { realpathSync } from 'node:fs';
import { dirname } from 'node:path';
import { CallError } from '../sdk/call-error.js';
import type { ScalarFunction } from '../sdk/contract.js';
import type { CallStream, Reply } from '../sdk/host-types.js';
import { bindCall, describeFunction } from '../sdk/host.js';
import { BatchCall } from './batch-call.js';
import { die } from './die.js';
import { toFailure } from './failure.js';
import { loadBundle } from './load.js';
import {
  FromWorker,
  ToWorker,
  type CancelReason,
  type Frame,
  type FunctionRef,
  type LoadRequest,
} from '../protocol/index.js';
import { enterCall, leaveCall, type CallTag } from './running-call.js';
import { send } from './send.js';

/** A function bound to an input schema, with the dictionaries sent so far; or why it could not be. */
type Context =
  | { readonly fn: ScalarFunction; readonly replySchema: Uint8Array; readonly stream: CallStream }
  | { readonly error: unknown };

/** A batch that ran this long had the time to pass the memory limit between two looks of the watchdog. */
const SLOW_BATCH_MS = 5;

export class Requests {
  readonly #contexts = new Map<number, Context>();
  readonly #awaiting = new Map<number, BatchCall>();
  #functions = new Map<string, ScalarFunction>();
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
  reportFault(thrown: unknown, call: CallTag | undefined): void {
    const failure = toFailure(thrown, {
      bundleFolder: this.#bundleFolder,
      kind: 'function_error',
      lead: `${call?.functionName ?? 'the module'} threw from a callback or a promise that nothing awaits`,
    });
    send({
      type: FromWorker.uncaught,
      requestId: call?.id,
      json: { ...failure, function: call?.functionName },
    });
  }

  #dispatch(frame: Frame): boolean {
    const { requestId: id, bindingId: ref } = frame;
    switch (frame.type) {
      case ToWorker.batch:
        return this.#evaluate(frame);
      case ToWorker.load:
        void this.#load(id, frame.json);
        break;
      case ToWorker.describe: {
        const { name, dialect } = frame.json;
        const info = describeFunction(this.#function(name), this.#loaded.version, dialect);
        send({ type: FromWorker.described, requestId: id, json: info });
        break;
      }
      case ToWorker.open:
        this.#open(ref, frame.json, new Uint8Array(frame.header));
        break;
      case ToWorker.bind:
        send({ type: FromWorker.bound, requestId: id, header: this.#context(ref).replySchema });
        break;
      case ToWorker.dictionary:
        this.#addDictionary(frame);
        break;
      case ToWorker.close:
        this.#contexts.delete(ref);
        break;
      case ToWorker.cancel:
        this.#cancel(id, frame.json);
        break;
      default:
        throw new TypeError(`unknown frame type ${frame.type}`);
    }
    return false;
  }

  async #load(id: number, note: LoadRequest): Promise<void> {
    this.#loaded = note;
    try {
      this.#bundleFolder = realpathSync(dirname(note.bundlePath));
      this.#functions = await loadBundle(note.bundlePath, note.version);
      const infos = [...this.#functions.values()].map((fn) => describeFunction(fn, note.version, 'arrow'));
      send({ type: FromWorker.loaded, requestId: id, json: infos });
    } catch (error) {
      const lead = 'the module threw while it was loading';
      const failure = toFailure(error, { bundleFolder: this.#bundleFolder, kind: 'bad_module', lead });
      send({ type: FromWorker.failed, requestId: id, json: { ...failure, kind: 'bad_module' } });
    }
  }

  #function(name: string): ScalarFunction {
    const fn = this.#functions.get(name);
    if (fn) return fn;
    throw new CallError('bad_module', `the module no longer exports ${name}: register it again`);
  }

  #context(ref: number): Exclude<Context, { error: unknown }> {
    const context = this.#contexts.get(ref);
    if (!context) throw new RangeError(`context ${ref} is not open`);
    if ('error' in context) throw context.error;
    return context;
  }

  #open(ref: number, { name, dialect }: FunctionRef, schema: Uint8Array): void {
    try {
      const fn = this.#function(name);
      const bound = bindCall(fn, {
        version: this.#loaded.version,
        dialect,
        schema,
        limits: this.#loaded.limits,
      });
      this.#contexts.set(ref, { fn, replySchema: bound.replySchema, stream: bound.openStream() });
    } catch (error) {
      this.#contexts.set(ref, { error });
    }
  }

  #addDictionary({ bindingId: ref, header, body }: Frame): void {
    try {
      // Copied, or a small dictionary would keep the whole read buffer alive.
      this.#context(ref).stream.addDictionary({ header: new Uint8Array(header), body: new Uint8Array(body) });
    } catch (error) {
      this.#contexts.set(ref, { error });
    }
  }

  #evaluate(frame: Frame): boolean {
    const { requestId: id } = frame;
    const { fn, stream } = this.#context(frame.bindingId);
    if (fn.volatility === 'volatile') send({ type: FromWorker.started, requestId: id });
    const call = new BatchCall(id, fn.name);
    const began = performance.now();
    let reply: Reply | Promise<Reply>;
    enterCall(call);
    try {
      reply = stream.evaluate(frame, call);
    } finally {
      leaveCall();
    }
    if (!(reply instanceof Promise)) {
      this.#reply(id, reply, began);
      return false;
    }
    this.#awaiting.set(id, call);
    send({ type: FromWorker.awaiting, requestId: id });
    reply
      .then((settled) => this.#reply(id, settled, began))
      .catch((error: unknown) => this.#fail(id, error))
      .finally(() => this.#awaiting.delete(id));
    return true;
  }

  #cancel(id: number, reason: CancelReason): void {
    const call = this.#awaiting.get(id);
    enterCall(call);
    call?.abort(reason);
    leaveCall();
  }

  #reply(id: number, { messages, nulledRows }: Reply, began: number): void {
    if (performance.now() - began > SLOW_BATCH_MS && process.memoryUsage.rss() > this.memoryLimit) {
      send({ type: FromWorker.ending, requestId: id, json: 'memory' });
      die();
    }
    messages.forEach(({ header, body, appMetadata }, index) => {
      const type = index === messages.length - 1 ? FromWorker.reply : FromWorker.part;
      send({ type, requestId: id, nulledRows, appMetadata, header, body });
    });
  }

  #fail(id: number, error: unknown): void {
    const lead = 'the worker could not serve the call';
    const failure = toFailure(error, { bundleFolder: this.#bundleFolder, kind: 'internal', lead });
    send({ type: FromWorker.failed, requestId: id, json: failure });
  }
}
