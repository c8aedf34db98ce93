// What a worker must know before it can read a batch: the function, the input schema and the dictionaries.
import { ToWorker, type FunctionRef, type OutgoingFrame } from '../protocol/index.js';

/** A dictionary message, linked to the ones that it extends. */
export interface DictionaryChain {
  readonly header: Uint8Array;
  readonly body: Uint8Array;
  readonly previous: DictionaryChain | undefined;
}

/** A stream's dictionaries at one moment, by id. Never changed, so a batch can run later and elsewhere. */
export type Dictionaries = ReadonlyMap<number, DictionaryChain>;

/** A function with the input schema of a stream. It is sent to each worker that gets a batch, and kept there. */
export class Binding {
  /** Each makes one worker forget this binding. */
  readonly holders = new Set<(binding: Binding) => void>();

  constructor(
    readonly fn: FunctionRef,
    readonly schema: Uint8Array,
  ) {}

  /** Frees it in every worker. */
  release(): void {
    for (const forget of this.holders) forget(this);
  }
}

const MAX_OPEN_BINDINGS = 1024;

interface SentBinding {
  readonly id: number;
  dictionaries: Dictionaries | undefined;
}

/** The gateway's record of the bindings that one worker holds. */
export class SentBindings {
  readonly #open = new Map<Binding, SentBinding>();
  #lastId = 0;

  constructor(private readonly send: (frame: OutgoingFrame) => void) {}

  /** Sends what the worker lacks of the binding and its dictionaries, and returns its `bindingId` there. */
  prepare(binding: Binding, dictionaries: Dictionaries | undefined): number {
    const open = this.#open.get(binding) ?? this.#add(binding);
    if (dictionaries && dictionaries !== open.dictionaries) {
      for (const [id, chain] of dictionaries) this.#sendChain(open.id, chain, open.dictionaries?.get(id));
      open.dictionaries = dictionaries;
    }
    return open.id;
  }

  /** For a worker that has ended. */
  clear(): void {
    for (const binding of this.#open.keys()) binding.holders.delete(this.#forget);
    this.#open.clear();
  }

  #add(binding: Binding): SentBinding {
    if (this.#open.size >= MAX_OPEN_BINDINGS) {
      const [oldest] = this.#open.keys();
      this.#forget(oldest);
    }
    this.#lastId = (this.#lastId + 1) >>> 0;
    const open: SentBinding = { id: this.#lastId, dictionaries: undefined };
    this.#open.set(binding, open);
    binding.holders.add(this.#forget);
    this.send({ type: ToWorker.open, bindingId: open.id, json: binding.fn, header: binding.schema });
    return open;
  }

  #sendChain(bindingId: number, wanted: DictionaryChain, held: DictionaryChain | undefined): void {
    const missing: DictionaryChain[] = [];
    for (let link: DictionaryChain | undefined = wanted; link && link !== held; link = link.previous) {
      missing.push(link);
    }
    for (const { header, body } of missing.reverse()) {
      this.send({ type: ToWorker.dictionary, bindingId, header, body: [body] });
    }
  }

  readonly #forget = (binding: Binding): void => {
    this.send({ type: ToWorker.close, bindingId: this.#open.get(binding)?.id });
    this.#open.delete(binding);
    binding.holders.delete(this.#forget);
  };
}
