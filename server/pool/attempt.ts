// One worker's try at a batch, and when it times out. A time-out bounds one call of the author's code, so the
// deadline moves as the calls go by. worker.ts feeds this the events, and acts when the deadline passes.
import { HEARTBEAT_MS, PROGRESS_MS, type RunningCall } from '../protocol/index.js';
import type { Batch } from './batch.js';

/** How long a function has to heed its signal after a time-out, before its worker is replaced. */
const ABORT_GRACE_MS = 250;
/** A worker whose calls all wait, and that is silent for this long beyond their time-out, is wedged. */
const MAX_SILENCE_MS = 10 * HEARTBEAT_MS;

// Time spent behind other code does not count. These two bound that, so that a call which never ends still times out.

/** The other batches that an awaiting call may be kept waiting by, at its deadline. */
const MAX_BLOCKERS = 2;
/** The times that each of a batch's other calls may hold the thread before the oldest has ended. */
const HOLDS_FOR_EACH_CALL = 4;

/** A batch in a worker. Times are on the pool's clock. */
export class Attempt {
  /** Infinity until the worker begins on it. */
  deadline = Infinity;
  /** As the worker last reported it, or null if no call is running. Absent until the first report. */
  oldestCall: RunningCall | null | undefined;
  /** It timed out, and its function was told so. */
  isAborted = false;
  #blockers = 0;
  #lastBlocker = 0;
  #holdsLeft = 0;
  /** The deadline as it was, and the time, when one of its calls took the thread that it still holds. */
  #hold: { readonly deadline: number; readonly since: number } | undefined;

  constructor(
    readonly requestId: number,
    public batch: Batch,
    readonly timeoutMs: number,
  ) {}

  begin(now: number): void {
    this.batch.beganAt = now;
    this.deadline = now + this.timeoutMs;
  }

  /** A row loop has no time to report its rows, so the watchdog does. This one began since its last look. */
  onNextRow(now: number): void {
    if (this.oldestCall !== undefined || this.deadline === Infinity || this.isAborted) return;
    this.deadline = now + this.timeoutMs;
  }

  onProgress(oldestCall: RunningCall | null, now: number): void {
    if (this.isAborted) return;
    this.oldestCall = oldestCall;
    this.#blockers = this.#lastBlocker = 0;
    this.#holdsLeft = HOLDS_FOR_EACH_CALL * (oldestCall?.others ?? 0);
    this.#hold = undefined;
    // If the call ends just in time, the report of that must still have time to come.
    const leftMs = oldestCall
      ? Math.max(this.timeoutMs - oldestCall.ageMs, 2 * PROGRESS_MS)
      : this.timeoutMs + MAX_SILENCE_MS;
    this.deadline = now + leftMs;
  }

  /** One of its calls has held the thread since then. It may be any of them, so it gets a time-out of its own. */
  onThreadTaken(since: number): void {
    if (this.#holdsLeft === 0 || this.isAborted) return;
    this.#holdsLeft--;
    this.#hold = { deadline: this.deadline, since };
    this.deadline = since + this.timeoutMs;
  }

  /** The oldest call is given back the time that it waited. */
  onThreadFreed(now: number): void {
    if (this.#hold)
      this.deadline = Math.max(this.#hold.deadline + (now - this.#hold.since), now + 4 * PROGRESS_MS);
    this.#hold = undefined;
  }

  /** At its deadline another request holds the thread. Gives it another time-out and returns true, if it may have one. */
  waitBehind(blocker: number, hasNotBegun: boolean, now: number): boolean {
    if (blocker !== this.#lastBlocker) this.#blockers++;
    this.#lastBlocker = blocker;
    if (!hasNotBegun && this.oldestCall !== null && this.#blockers > MAX_BLOCKERS) return false;
    this.deadline = now + this.timeoutMs;
    return true;
  }

  abort(now: number): void {
    this.isAborted = true;
    this.#hold = undefined;
    this.deadline = now + ABORT_GRACE_MS;
  }
}
