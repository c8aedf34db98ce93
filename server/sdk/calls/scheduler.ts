// Makes the calls of one batch, several at once: each takes a slot, waits for its permit, and is tried again if it
// throws, until the rows or the batch's turn run out.
import { AsyncResource } from 'node:async_hooks';
import type { Permit } from '../../protocol/index.js';
import type { CallerRows, Tries } from '../errors.js';
import { permitsAhead, spendPermit } from './permits.js';
import { retryPauseMs, type Policy } from './policy.js';
import { services } from './services.js';
import type { StopAt, Turn, WatchedCall } from './turn.js';

const DEFAULT_CONCURRENCY = 64;

/** Starts calls while slots are free. `releaser` is the one that has just freed some. */
interface SlotWaiter {
  onFreeSlots(releaser: SlotWaiter): void;
}

/** Bounds the calls under way. Batches that share it get free slots in the order in which they came. */
export class CallSlots {
  readonly waiting = new Set<SlotWaiter>();

  constructor(public free = DEFAULT_CONCURRENCY) {}

  release(count: number, releaser: SlotWaiter): void {
    this.free += count;
    for (const waiter of this.waiting) {
      if (this.free <= 0) break;
      waiter.onFreeSlots(releaser);
    }
  }
}

/** How a batch's rows become calls, in one form of function. What these methods throw fails the batch. */
export interface Calls {
  readonly rowCount: number;
  /** Gives the row its result and returns true, if it needs no call. */
  skip(row: number): boolean;
  /** The rows of the call that begins with `row`, in order. Those that it leaves out have been skipped. */
  rowsFrom(row: number): number[];
  /** Gives a function that runs the author's code. It is asked anew for each attempt, since code may change its arguments. */
  prepare(rows: readonly number[]): () => unknown;
  /** Takes what the code gave, also after the batch has failed. */
  accept(rows: readonly number[], value: unknown): void;
  /** Takes what the last attempt threw. */
  refuse(rows: readonly number[], thrown: unknown, tries: Tries): void;
}

/** What a batch's calls are made under. */
export interface Schedule {
  readonly policy: Policy;
  readonly slots: CallSlots;
  readonly signal: AbortSignal | undefined;
  readonly callerRows: CallerRows | undefined;
  readonly turn: Turn | undefined;
  readonly stopAt: StopAt | undefined;
  /** Where to go on from, if a row loop has run some rows, and what the last of them returned. */
  readonly begun?: { readonly row: number; readonly pending: PromiseLike<unknown> };
}

/** One call, through all its attempts. */
interface Call extends WatchedCall {
  readonly rows: readonly number[];
  attempts: number;
  /** Ends its wait for a permit or a retry. */
  stopWaiting: (() => void) | undefined;
  /** Tells its rate limit that the attempt has ended. */
  spendPermit: (() => void) | undefined;
}

/** Whether `await` would wait for it. */
export function isThenable(value: unknown): value is PromiseLike<unknown> {
  const isObject = (typeof value === 'object' && value !== null) || typeof value === 'function';
  return isObject && typeof (value as Partial<PromiseLike<unknown>>).then === 'function';
}

/** After a failure no call starts, and those of earlier rows finish, so that the lowest failing row is named. */
class Scheduler implements SlotWaiter {
  /** In the order of their rows. Each holds a slot. */
  readonly #underWay = new Set<Call>();
  /** Whoever wakes this batch, its code must be put down to it. */
  readonly #context = new AsyncResource('flight-udf.calls');
  #nextRow = 0;
  #rowCount: number;
  /** The calls that wait for their first permit. */
  #asking = 0;
  /** The clock as it was read before the latest call. */
  #now = 0;
  #turnEndsAt = Infinity;
  #turnTimer: NodeJS.Timeout | undefined;
  #hasStopped = false;
  #isAdvancing = false;
  #failure: { readonly row: number; readonly error: unknown } | undefined;
  #isOver = false;

  constructor(
    private readonly calls: Calls,
    private readonly schedule: Schedule,
    private readonly resolve: (rowCount: number) => void,
    private readonly reject: (error: unknown) => void,
  ) {
    this.#rowCount = calls.rowCount;
  }

  run(): void {
    const { begun, signal, slots, turn } = this.schedule;
    turn?.watch(this.#underWay);
    if (begun) {
      const call = this.#open([begun.row], turn?.beganAt);
      this.#attempt(call, () => begun.pending);
    }
    if (signal?.aborted) return this.#abort();
    signal?.addEventListener('abort', this.#abort);
    if (turn) turn.onUnwanted = () => this.#end(new Error('an earlier row has failed'));
    slots.waiting.add(this);
    this.#advance();
  }

  readonly #abort = (): void => this.#end(this.schedule.signal?.reason);

  onFreeSlots(releaser: SlotWaiter): void {
    if (releaser === this) this.#advance();
    else this.#context.runInAsyncScope(() => this.#advance());
  }

  #advance(): void {
    if (this.#isOver || this.#isAdvancing) return;
    this.#isAdvancing = true;
    const callsBefore = this.#underWay.size;
    try {
      this.#startCalls();
    } catch (error) {
      this.#fail(this.#nextRow, error);
    }
    this.#isAdvancing = false;
    if (this.#isOver) return;
    if (callsBefore <= 1 && this.#underWay.size > 2) this.schedule.turn?.onBurst();
    if (this.#failure) {
      const [lowest] = this.#underWay;
      if (!lowest || lowest.rows[0] > this.#failure.row) this.#end(this.#failure.error);
    } else if (this.#nextRow === this.#rowCount && this.#underWay.size === 0) {
      this.resolve(this.#rowCount);
      this.#end(undefined);
    } else if (this.#nextRow === this.#rowCount && this.#asking === 0) {
      this.#stop();
    }
  }

  #startCalls(): void {
    const { policy, slots, turn } = this.schedule;
    const mayAsk = policy.rateLimit ? permitsAhead(policy.rateLimit) : Infinity;
    while (!this.#isOver && !this.#failure && this.#nextRow < this.#rowCount) {
      // Code that holds the thread keeps the turn's timer from ringing.
      if (turn && slots.free > 0) this.#now = performance.now();
      if (this.#now >= this.#turnEndsAt) {
        // Stopping brings the next slice, which would only join the same line for a permit.
        if (this.#asking === 0) this.#stop();
        return;
      }
      if (this.calls.skip(this.#nextRow)) {
        this.#nextRow++;
        continue;
      }
      if (slots.free <= 0 || this.#asking >= mayAsk) return;
      this.#attemptWhenPermitted(this.#open(this.calls.rowsFrom(this.#nextRow)));
    }
  }

  /** No more rows start here. */
  #stop(): void {
    if (this.#hasStopped) return;
    this.#hasStopped = true;
    this.#rowCount = this.#nextRow;
    const { policy, slots, stopAt, turn } = this.schedule;
    slots.waiting.delete(this);
    stopAt?.(this.#rowCount, slots === turn?.slots && !policy.rateLimit && this.#underWay.size > 0);
  }

  /** The turn begins with the first call, so that one spent waiting for a slot is not lost. */
  #open(rows: readonly number[], turnBeganAt?: number): Call {
    const { slots, turn } = this.schedule;
    if (turn && this.#turnEndsAt === Infinity) {
      this.#turnEndsAt = (turnBeganAt ?? performance.now()) + turn.lengthMs;
      this.#turnTimer = setTimeout(
        () => {
          this.#turnEndsAt = 0;
          this.#advance();
        },
        Math.max(this.#turnEndsAt - performance.now(), 0),
      );
    }
    const row = this.schedule.callerRows?.[rows[0]] ?? rows[0];
    const call: Call = {
      rows,
      row,
      attempts: 0,
      runningSince: undefined,
      stopWaiting: undefined,
      spendPermit: undefined,
    };
    this.#nextRow = rows[rows.length - 1] + 1;
    this.#underWay.add(call);
    slots.free--;
    return call;
  }

  #attemptWhenPermitted(call: Call): void {
    const { policy } = this.schedule;
    const { rateLimit } = policy;
    if (!rateLimit) return this.#attempt(call);
    const asking = call.attempts === 0 ? 1 : 0;
    this.#asking += asking;
    // Through a promise, so that the call is made in this batch's context and on a stack of its own.
    void new Promise<Permit>((grant) => {
      call.stopWaiting = services.askPermit(policy, rateLimit, grant);
    }).then((permit) => {
      this.#asking -= asking;
      call.stopWaiting = undefined;
      if (this.#underWay.has(call)) this.#attempt(call, undefined, permit);
      else permit.giveBack();
      this.#advance();
    });
  }

  #attempt(call: Call, given?: () => unknown, permit?: Permit): void {
    const { policy, turn } = this.schedule;
    let run: () => unknown;
    try {
      run = given ?? this.calls.prepare(call.rows);
    } catch (error) {
      permit?.giveBack();
      this.#fail(call.rows[0], error);
      return this.#close(call);
    }
    if (++call.attempts > 1) services.count({ retries: 1 });
    if (permit || call.attempts > 1) this.#now = performance.now();
    turn?.onCall(call, this.#now);
    let outcome: unknown;
    let threw = false;
    let pending: Promise<unknown> | undefined;
    try {
      outcome = run();
      if (isThenable(outcome)) pending = Promise.resolve(outcome);
    } catch (thrown) {
      outcome = thrown;
      threw = true;
    }
    turn?.onReturn(pending);
    call.spendPermit = permit && policy.rateLimit && spendPermit(permit, policy, policy.rateLimit);
    if (!pending) return this.#settle(call, threw, outcome);
    pending.then(
      (value) => this.#settle(call, false, value),
      (thrown: unknown) => this.#settle(call, true, thrown),
    );
  }

  #settle(call: Call, threw: boolean, value: unknown): void {
    this.schedule.turn?.onEnd(call);
    call.spendPermit?.();
    try {
      if (!threw) this.calls.accept(call.rows, value);
      else if (!this.#underWay.has(call) || this.#retry(call, value)) return;
    } catch (error) {
      this.#fail(call.rows[0], error);
    }
    this.#close(call);
  }

  /** Returns true if the call will be made again. It keeps its slot, so a service in trouble gets fewer calls. */
  #retry(call: Call, thrown: unknown): boolean {
    const { rows, attempts } = call;
    const isWanted = rows[0] < (this.#failure?.row ?? Infinity);
    const pauseMs = isWanted ? retryPauseMs(this.schedule.policy, thrown, attempts) : undefined;
    if (typeof pauseMs !== 'number') {
      this.calls.refuse(rows, thrown, { attempts, askedForTooLong: pauseMs === 'tooLong' });
      return false;
    }
    const timer = setTimeout(() => {
      call.stopWaiting = undefined;
      this.#attemptWhenPermitted(call);
    }, pauseMs);
    call.stopWaiting = () => clearTimeout(timer);
    return true;
  }

  #close(call: Call): void {
    if (this.#underWay.delete(call)) this.schedule.slots.release(1, this);
    this.#advance();
  }

  /** The calls of later rows that wait for a permit or a retry are not made. */
  #fail(row: number, error: unknown): void {
    if (this.#failure && this.#failure.row < row) return;
    this.#failure = { row, error };
    for (const call of this.#underWay) if (call.rows[0] > row && call.stopWaiting) this.#giveUp(call);
  }

  /** It frees its slot even if it still runs: one that never ends must not hold back later batches. */
  #giveUp(call: Call): void {
    call.stopWaiting?.();
    this.#underWay.delete(call);
    this.schedule.slots.free++;
  }

  /** Rejects with `error`, unless the batch has been resolved. */
  #end(error: unknown): void {
    const { signal, slots } = this.schedule;
    if (this.#isOver) return;
    this.#isOver = true;
    this.reject(error);
    clearTimeout(this.#turnTimer);
    signal?.removeEventListener('abort', this.#abort);
    slots.waiting.delete(this);
    for (const call of this.#underWay) this.#giveUp(call);
    slots.release(0, this);
  }
}

/** Resolves with the number of rows that have their results, which is all of them unless the turn ran out. */
export function runCalls(calls: Calls, schedule: Schedule): Promise<number> {
  return new Promise((resolve, reject) => new Scheduler(calls, schedule, resolve, reject).run());
}
