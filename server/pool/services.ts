// What the gateway does for its workers while they run a batch: it keeps the rate limits and the cache of
// results, which all workers share, and each function's counts.
import { EMPTY_BUFFER, FromWorker, RateLimiter, ToWorker, splitBody } from '../protocol/index.js';
import type {
  CacheScope,
  Clock,
  Counts,
  Deployment,
  Frame,
  FunctionInfo,
  OutgoingFrame,
  Permit,
  PermitRequest,
  ResultCache,
} from '../protocol/index.js';

/** The state that is shared by all the workers of a server. */
export class Services {
  /** Hears what is to be added to a function's counts. */
  onCounts: (functionName: string, counts: Counts) => void = () => undefined;
  readonly #limiters = new Map<string, RateLimiter>();
  readonly #startedAt: number;

  constructor(
    private readonly clock: Clock,
    readonly cache: ResultCache,
  ) {
    this.#startedAt = clock.now();
  }

  forWorker(deployment: Deployment, send: (frame: OutgoingFrame) => void): WorkerServices {
    return new WorkerServices(this, deployment, send);
  }

  /** The limiter of this key. Its waiting counts for `functionName`, if that is given. */
  limiter(key: string, functionName: string | undefined): RateLimiter {
    let limiter = this.#limiters.get(key);
    if (!limiter) {
      limiter = new RateLimiter(this.clock, {
        startedAt: this.#startedAt,
        onWaited: (ms) => {
          if (functionName !== undefined) this.onCounts(functionName, { limitedSeconds: ms / 1000 });
        },
      });
      this.#limiters.set(key, limiter);
    }
    return limiter;
  }

  forgetIdleLimiters(): void {
    for (const [key, { isIdle }] of this.#limiters) if (isIdle) this.#limiters.delete(key);
  }
}

/** A permit that a worker holds, or its place in the line for one. */
interface AskedPermit {
  permit?: Permit;
  withdraw?: () => void;
}

/** Answers one worker's questions. A worker can speak only for the functions of its own bundle. */
export class WorkerServices {
  readonly #permits = new Map<number, AskedPermit>();
  #functions = new Set<string>();

  constructor(
    private readonly shared: Services,
    private readonly deployment: Deployment,
    private readonly send: (frame: OutgoingFrame) => void,
  ) {}

  onLoaded(functions: readonly FunctionInfo[]): void {
    this.#functions = new Set(functions.map(({ name }) => name));
  }

  /** Throws if the frame makes no sense. */
  serve(frame: Frame): void {
    const { requestId } = frame;
    switch (frame.type) {
      case FromWorker.askPermit:
        return this.#askPermit(requestId, frame.json);
      case FromWorker.endPermit:
        return this.#endPermit(requestId, frame.json);
      case FromWorker.cacheGet:
        return void this.#lookUp(
          requestId,
          this.#scopeOf(frame.json.function),
          Buffer.from(frame.appMetadata),
        );
      case FromWorker.cachePut: {
        const { function: name, lengths, ttlMs } = frame.json;
        return this.shared.cache.put(
          this.#scopeOf(name),
          frame.appMetadata,
          splitBody(frame.body, lengths),
          ttlMs,
        );
      }
      case FromWorker.counted:
        if (this.#functions.has(frame.json.function))
          this.shared.onCounts(frame.json.function, frame.json.counts);
        return;
      default:
        throw new TypeError(`it sent a frame of the unknown type ${frame.type}`);
    }
  }

  /** For a worker that has ended. It may have made the calls for which it held permits. */
  close(): void {
    // Withdrawn first, or the permits that end would be granted to this worker again.
    for (const [id, { permit }] of [...this.#permits].reverse()) if (!permit) this.#endPermit(id, false);
    for (const id of this.#permits.keys()) this.#endPermit(id, true);
  }

  #askPermit(requestId: number, { function: name, declaredBy, limit }: PermitRequest): void {
    // A registered name has one limit over all its versions. Any other name may be another team's as well.
    const key = this.#functions.has(declaredBy) ? declaredBy : `${this.deployment.version} ${declaredBy}`;
    const countedFor = [declaredBy, name].find((one) => this.#functions.has(one));
    const asked: AskedPermit = {};
    this.#permits.set(requestId, asked);
    asked.withdraw = this.shared.limiter(key, countedFor).ask(limit, (permit) => {
      asked.permit = permit;
      this.send({ type: ToWorker.permit, requestId });
    });
  }

  #endPermit(requestId: number, wasCalled: boolean): void {
    const { permit, withdraw } = this.#permits.get(requestId) ?? {};
    this.#permits.delete(requestId);
    if (!permit) withdraw?.();
    else if (wasCalled) permit.spend();
    else permit.giveBack();
  }

  #scopeOf(functionName: string): CacheScope {
    if (!this.#functions.has(functionName))
      throw new TypeError("it asked for another bundle's cached results");
    const { version, settingsId } = this.deployment;
    return { functionName, version, settingsId };
  }

  async #lookUp(requestId: number, scope: CacheScope, keys: Uint8Array): Promise<void> {
    const body = (await this.shared.cache.get(scope, keys)).map((value) => value ?? EMPTY_BUFFER);
    this.send({ type: ToWorker.cached, requestId, json: body.map(({ length }) => length), body });
  }
}
