import type { FunctionRef } from '../protocol/index.js';

/** A dictionary message, linked to the ones that it extends. */
export interface DictionaryChain {
  readonly header: Uint8Array;
  readonly body: Uint8Array;
  readonly previous: DictionaryChain | undefined;
}

/** A stream's dictionaries at one moment, by id. Never changed, so a batch can run later and elsewhere. */
export type Dictionaries = ReadonlyMap<bigint, DictionaryChain>;

/** What a worker must know before a batch. It is sent to each worker that gets one, and kept there. */
export class CallContext {
  /** Each makes one worker forget this context. */
  readonly holders = new Set<(context: CallContext) => void>();

  constructor(
    readonly target: FunctionRef,
    readonly schema: Uint8Array,
  ) {}

  release(): void {
    for (const forget of this.holders) forget(this);
  }
}
