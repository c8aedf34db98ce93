// A stream's dictionaries, kept as the messages that they came in.
import type { Dictionaries, DictionaryChain } from '../../pool/index.js';
import { UdfError, formatBytes } from '../../protocol/index.js';
import type { IncomingData } from './flight-data.js';

/** What holding one more message costs beside its own bytes. */
export const MESSAGE_OVERHEAD_BYTES = 512;

/** The dictionary messages that still matter to a stream. Whichever worker gets a batch needs them. */
export class StreamDictionaries {
  bytes = 0;
  readonly #chains = new Map<number, DictionaryChain>();
  readonly #sizes = new Map<number, number>();
  #snapshot: Dictionaries | undefined;

  constructor(private readonly maxBytes: number) {}

  /** Replaces or extends a dictionary. Fails if that passes the limit, or there is nothing to extend. */
  add(id: number, isDelta: boolean, message: IncomingData): void {
    // Copied, or a small dictionary would keep a whole read of the socket alive.
    const header = Buffer.from(message.dataHeader);
    const body = Buffer.concat(message.body);
    const before = this.#sizes.get(id) ?? 0;
    const after = (isDelta ? before : 0) + header.length + body.length + MESSAGE_OVERHEAD_BYTES;
    if (this.bytes + after - before > this.maxBytes) {
      const message =
        `the stream's dictionaries are over ${formatBytes(this.maxBytes)} together. ` +
        "Replace them instead of adding deltas, or raise the server's --max-message-size";
      throw new UdfError('limit', message);
    }
    if (isDelta && before === 0) {
      throw new UdfError('bad_input', `a delta came for dictionary ${id}, which has not been sent`);
    }
    this.bytes += after - before;
    this.#sizes.set(id, after);
    this.#chains.set(id, { header, body, previous: isDelta ? this.#chains.get(id) : undefined });
    this.#snapshot = undefined;
  }

  /** The dictionaries as they are now, which later messages do not change. */
  snapshot(): Dictionaries {
    return (this.#snapshot ??= new Map(this.#chains));
  }
}
