// The rate limits, the cache and the counts as a worker reaches them: by asking the gateway.
import { FromWorker, ToWorker, splitBody } from '../protocol/index.js';
import type { CallLimits, Counts, Frame, Permit, RateLimit } from '../protocol/index.js';
import type { Policy, Services } from '../sdk/calls/index.js';
import { runningBatch } from './batch.js';
import { send } from './pipe.js';

/** The gateway's answer to one of a worker's questions. */
export type Answer = Extract<Frame, { type: typeof ToWorker.permit | typeof ToWorker.cached }>;

const callingFunction = (): string => runningBatch()?.functionName ?? '';

/** Asks the gateway on behalf of the batch whose code is running. */
export class GatewayServices implements Services {
  readonly #open = new Map<number, (answer: Answer) => void>();
  #lastId = 0;

  constructor(private readonly limits: CallLimits) {}

  onAnswer(answer: Answer): void {
    const take = this.#open.get(answer.requestId);
    this.#open.delete(answer.requestId);
    take?.(answer);
  }

  askPermit({ name }: Policy, limit: RateLimit, grant: (permit: Permit) => void): () => void {
    const end = (wasCalled: boolean): void =>
      send({ type: FromWorker.endPermit, requestId, json: wasCalled });
    const requestId = this.#await(() => grant({ spend: () => end(true), giveBack: () => end(false) }));
    const json = { function: callingFunction(), declaredBy: name, limit };
    send({ type: FromWorker.askPermit, requestId, json });
    return () => {
      if (this.#open.delete(requestId)) end(false);
    };
  }

  findResults(_policy: Policy, keys: Buffer): Promise<(Uint8Array | undefined)[]> {
    return new Promise((resolve) => {
      const requestId = this.#await(({ json: lengths = [], body }) => {
        // Copied, since the frame's memory is used again.
        resolve(splitBody(Buffer.from(body), lengths).map((value) => (value.length > 0 ? value : undefined)));
      });
      send({
        type: FromWorker.cacheGet,
        requestId,
        json: { function: callingFunction() },
        appMetadata: keys,
      });
    });
  }

  /** In frames that keep to the message limit. A value that alone is over it is not cached. */
  keepResults(
    _policy: Policy,
    keys: Buffer,
    values: readonly (readonly Uint8Array[])[],
    ttlMs: number,
  ): void {
    const lengths = values.map((pieces) => pieces.reduce((sum, piece) => sum + piece.length, 0));
    const keyBytes = keys.length / values.length;
    const put = (start: number, end: number): void => {
      const some = lengths.slice(start, end);
      const bytes = some.reduce((sum, length) => sum + length + keyBytes, 0);
      if (bytes <= this.limits.maxMessageBytes) {
        send({
          type: FromWorker.cachePut,
          json: {
            function: callingFunction(),
            ttlMs: Math.min(ttlMs, Number.MAX_SAFE_INTEGER / 2),
            lengths: some,
          },
          appMetadata: keys.subarray(start * keyBytes, end * keyBytes),
          body: [Buffer.concat(values.slice(start, end).flat())],
        });
      } else if (some.length > 1) {
        put(start, (start + end) >> 1);
        put((start + end) >> 1, end);
      }
    };
    put(0, values.length);
  }

  count(counts: Counts): void {
    send({ type: FromWorker.counted, json: { function: callingFunction(), counts } });
  }

  #await(take: (answer: Answer) => void): number {
    this.#lastId = (this.#lastId + 1) >>> 0;
    this.#open.set(this.#lastId, take);
    return this.#lastId;
  }
}
