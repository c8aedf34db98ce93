// Who may call a rate-limited function, and when. The gateway decides for all its workers, and a unit test for
// itself.
import type { Clock } from './clock.js';

/** At most `calls` calls begin in any `perMs` milliseconds. */
export interface RateLimit {
  readonly calls: number;
  readonly perMs: number;
}

/** Leave for one call. Exactly one of its methods must be called, once. */
export interface Permit {
  /** The call has been made. Its place in the window is free `perMs` from now. */
  spend(): void;
  /** No call was made. */
  giveBack(): void;
}

/** What a server adds to a limiter. */
export interface LimiterOptions {
  /** Hears of each stretch of time for which any call waited. */
  readonly onWaited?: (ms: number) => void;
  /** When the server started. One that it replaces may have used up the window, so a short one is sat out. */
  readonly startedAt?: number;
}

interface Request {
  readonly limit: RateLimit;
  readonly grant: (permit: Permit) => void;
}

/** A window's calls are spread over up to this long, since a service sees a burst later than it was sent. */
const SPREAD_MS = 1000;
/** Spreading is a little quicker than the limit, so that it never is the limit. */
const SPREAD_SHARE = 0.9;
/** Permits that a late timer held up are made up for, within this time. */
const CATCH_UP_MS = 50;

/**
 * Grants permits in the order in which they were asked for. A permit counts from its grant until `perMs` after
 * it is spent, so the limit holds however long its holder takes to make the call.
 */
export class RateLimiter {
  readonly #waiting = new Set<Request>();
  #held = 0;
  /** When the latest permits were spent, in ascending order. Versions differ in their limits, so each judges these. */
  #spentAt: number[] = [];
  /** The most calls and the longest window of any request so far. */
  #widest: RateLimit = { calls: 0, perMs: 0 };
  /** Unless so, a request that must wait holds up all those behind it. */
  #hasSeveralLimits = false;
  #nextGrantAt = -Infinity;
  #waitingSince: number | undefined;
  #cancelTimer: (() => void) | undefined;

  constructor(
    private readonly clock: Clock,
    private readonly options: LimiterOptions = {},
  ) {}

  /** Nothing would change if it were replaced by a new one. */
  get isIdle(): boolean {
    const lastCountsUntil = (this.#spentAt.at(-1) ?? -Infinity) + this.#widest.perMs;
    return this.#waiting.size === 0 && this.#held === 0 && lastCountsUntil <= this.clock.now();
  }

  /** `grant` may be called before this returns. Gives a function that withdraws a request which still waits. */
  ask(limit: RateLimit, grant: (permit: Permit) => void): () => void {
    const request = { limit, grant };
    const { calls, perMs } = this.#widest;
    this.#hasSeveralLimits ||= calls > 0 && (calls !== limit.calls || perMs !== limit.perMs);
    this.#widest = { calls: Math.max(calls, limit.calls), perMs: Math.max(perMs, limit.perMs) };
    this.#waiting.add(request);
    this.#grantDue();
    return () => {
      if (this.#waiting.delete(request)) this.#grantDue();
    };
  }

  /** Infinity while only a permit's holder can make room. */
  #nextChance({ calls, perMs }: RateLimit): number {
    if (this.#held >= calls) return Infinity;
    const roomAt = (this.#spentAt.at(this.#held - calls) ?? -Infinity) + perMs;
    const { startedAt = -Infinity } = this.options;
    return Math.max(roomAt, this.#nextGrantAt, startedAt + Math.min(perMs, SPREAD_MS));
  }

  #grantDue(): void {
    const now = this.clock.now();
    const granted: Request[] = [];
    let wakeAt = Infinity;
    for (const request of this.#waiting) {
      const chance = this.#nextChance(request.limit);
      if (chance > now) {
        wakeAt = Math.min(wakeAt, chance);
        if (this.#hasSeveralLimits) continue;
        break;
      }
      const spacingMs = (SPREAD_SHARE * Math.min(request.limit.perMs, SPREAD_MS)) / request.limit.calls;
      this.#nextGrantAt = Math.max(this.#nextGrantAt, now - CATCH_UP_MS) + spacingMs;
      this.#held++;
      this.#waiting.delete(request);
      granted.push(request);
    }
    this.#cancelTimer?.();
    if (wakeAt < Infinity) this.#cancelTimer = this.clock.setTimer(() => this.#grantDue(), wakeAt - now);
    if (this.#waitingSince !== undefined) this.options.onWaited?.(now - this.#waitingSince);
    this.#waitingSince = this.#waiting.size > 0 ? now : undefined;
    for (const { grant } of granted) grant(this.#permit);
  }

  readonly #permit: Permit = {
    spend: () => {
      const { calls } = this.#widest;
      if (this.#spentAt.push(this.clock.now()) > 2 * calls) this.#spentAt = this.#spentAt.slice(-calls);
      this.#permit.giveBack();
    },
    giveBack: () => {
      this.#held--;
      this.#grantDue();
    },
  };
}
