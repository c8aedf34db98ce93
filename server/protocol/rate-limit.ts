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
  /** When each spent permit stops counting, in ascending order from `#firstCounted` on. */
  #expiries: number[] = [];
  #firstCounted = 0;
  #nextGrantAt = -Infinity;
  #waitingSince: number | undefined;
  #cancelTimer: (() => void) | undefined;

  /** @param onWaited Hears of each stretch of time for which any call waited. */
  constructor(
    private readonly clock: Clock,
    private readonly onWaited: (ms: number) => void = () => undefined,
  ) {}

  /** Nothing would change if it were replaced by a new one. */
  get isIdle(): boolean {
    return this.#waiting.size === 0 && this.#counted(this.clock.now()) === 0;
  }

  /** `grant` may be called before this returns. Gives a function that withdraws a request which still waits. */
  ask(limit: RateLimit, grant: (permit: Permit) => void): () => void {
    const request = { limit, grant };
    this.#waiting.add(request);
    this.#grantDue();
    return () => {
      if (this.#waiting.delete(request)) this.#grantDue();
    };
  }

  #counted(now: number): number {
    while (this.#expiries[this.#firstCounted] <= now) this.#firstCounted++;
    if (this.#firstCounted * 2 > this.#expiries.length) {
      this.#expiries = this.#expiries.slice(this.#firstCounted);
      this.#firstCounted = 0;
    }
    return this.#held + this.#expiries.length - this.#firstCounted;
  }

  /** Infinity while only a permit's holder can make room. */
  #nextChance({ calls }: RateLimit, now: number): number {
    const excess = this.#counted(now) - calls;
    const roomAt = excess < 0 ? now : (this.#expiries.at(this.#firstCounted + excess) ?? Infinity);
    return Math.max(roomAt, this.#nextGrantAt);
  }

  #grantDue(): void {
    const now = this.clock.now();
    const granted: Request[] = [];
    this.#cancelTimer?.();
    for (const request of this.#waiting) {
      const chance = this.#nextChance(request.limit, now);
      if (chance > now) {
        if (chance < Infinity) this.#cancelTimer = this.clock.setTimer(() => this.#grantDue(), chance - now);
        break;
      }
      const spacingMs = (SPREAD_SHARE * Math.min(request.limit.perMs, SPREAD_MS)) / request.limit.calls;
      this.#nextGrantAt = Math.max(this.#nextGrantAt, now - CATCH_UP_MS) + spacingMs;
      this.#held++;
      this.#waiting.delete(request);
      granted.push(request);
    }
    if (this.#waitingSince !== undefined) this.onWaited(now - this.#waitingSince);
    this.#waitingSince = this.#waiting.size > 0 ? now : undefined;
    for (const { limit, grant } of granted) grant(this.#permit(limit));
  }

  #permit({ perMs }: RateLimit): Permit {
    const giveBack = (): void => {
      this.#held--;
      this.#grantDue();
    };
    const spend = (): void => {
      // A new version may have a shorter window, and the order must hold.
      this.#expiries.push(Math.max(this.clock.now() + perMs, this.#expiries.at(-1) ?? 0));
      giveBack();
    };
    return { spend, giveBack };
  }
}
