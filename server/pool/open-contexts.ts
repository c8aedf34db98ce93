import { type OutgoingFrame } from '../protocol/index.js';
import { ToWorker } from '../protocol/index.js';
import type { CallContext, Dictionaries, DictionaryChain } from './call-context.js';

const MAX_OPEN_CONTEXTS = 1024;

interface OpenContext {
  readonly ref: number;
  dictionaries: Dictionaries | undefined;
}

/** The gateway's record of the contexts that one worker holds. */
export class OpenContexts {
  readonly #open = new Map<CallContext, OpenContext>();
  #lastRef = 0;

  constructor(private readonly send: (frame: OutgoingFrame) => void) {}

  /** Sends what the worker lacks of the context and its dictionaries, and returns its number there. */
  prepare(context: CallContext, dictionaries: Dictionaries | undefined): number {
    const open = this.#open.get(context) ?? this.#add(context);
    if (dictionaries && dictionaries !== open.dictionaries) {
      for (const [id, chain] of dictionaries) this.#sendChain(open.ref, chain, open.dictionaries?.get(id));
      open.dictionaries = dictionaries;
    }
    return open.ref;
  }

  clear(): void {
    for (const context of this.#open.keys()) context.holders.delete(this.#forget);
    this.#open.clear();
  }

  #add(context: CallContext): OpenContext {
    if (this.#open.size >= MAX_OPEN_CONTEXTS) {
      const [oldest] = this.#open.keys();
      this.#forget(oldest);
    }
    this.#lastRef = (this.#lastRef + 1) >>> 0;
    const open: OpenContext = { ref: this.#lastRef, dictionaries: undefined };
    this.#open.set(context, open);
    context.holders.add(this.#forget);
    this.send({ type: ToWorker.open, bindingId: open.ref, json: context.target, header: context.schema });
    return open;
  }

  #sendChain(ref: number, wanted: DictionaryChain, held: DictionaryChain | undefined): void {
    const missing: DictionaryChain[] = [];
    for (let link: DictionaryChain | undefined = wanted; link && link !== held; link = link.previous) {
      missing.push(link);
    }
    for (const { header, body } of missing.reverse()) {
      this.send({ type: ToWorker.dictionary, bindingId: ref, header, body: [body] });
    }
  }

  readonly #forget = (context: CallContext): void => {
    this.send({ type: ToWorker.close, bindingId: this.#open.get(context)?.ref });
    this.#open.delete(context);
    context.holders.delete(this.#forget);
  };
}
