import type { Dictionaries, DictionaryChain } from '../pool/call-context.js';
import { formatBytes } from '../pool/limits.js';
import { ServiceError } from '../pool/service-error.js';
import type { IncomingData } from './flight-data.js';

/** What holding one more message costs beside its own bytes. */
export const MESSAGE_OVERHEAD_BYTES = 512;

/** The dictionary messages that still matter to a stream. Whichever worker gets a batch needs them. */
export class StreamDictionaries {
  bytes = 0;
  readonly #chains = new Map<bigint, DictionaryChain>();
  readonly #sizes = new Map<bigint, number>();
  #snapshot: Dictionaries | undefined;

  constructor(private readonly maxBytes: number) {}

  add(id: bigint, isDelta: boolean, message: IncomingData): void {
    // Copied, or a small dictionary would keep a whole read of the socket alive.
    const header = Buffer.from(message.dataHeader);
    const body = Buffer.concat(message.body);
    const before = this.#sizes.get(id) ?? 0;
    const after = (isDelta ? before : 0) + header.length + body.length + MESSAGE_OVERHEAD_BYTES;
    if (this.bytes + after - before > this.maxBytes) {
      const message =
        `the stream's dictionaries are over ${formatBytes(this.maxBytes)} together. ` +
        "Replace them instead of adding deltas, or raise the server's --max-message-size";
      throw new ServiceError('limit', message);
    }
    if (isDelta && before === 0) {
      throw new ServiceError('bad_input', `a delta came for dictionary ${id}, which has not been sent`);
    }
    this.bytes += after - before;
    this.#sizes.set(id, after);
    this.#chains.set(id, { header, body, previous: isDelta ? this.#chains.get(id) : undefined });
    this.#snapshot = undefined;
  }

  snapshot(): Dictionaries {
    return (this.#snapshot ??= new Map(this.#chains));
  }
}
