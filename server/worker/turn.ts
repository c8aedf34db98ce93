// A batch's turn on this worker: it tells the gateway where the batch was cut, and which of its calls has run
// longest, since the gateway keeps the time-out.
import { promiseHooks } from 'node:v8';
import { bytesOf, type DistinctRows } from '../columns/index.js';
import { Cell, FromWorker, HEARTBEAT_MS, PROGRESS_MS, type SlicePlan } from '../protocol/index.js';
import { CallSlots, type Turn, type WatchedCall } from '../sdk/calls/index.js';
import { cells } from './batch.js';
import { send } from './pipe.js';

const SHORTEST_TURN_MS = 100;
/** Each slice is sent the whole batch, so a large batch has longer turns, which keeps that cost to a few percent. */
const BYTES_FOR_A_MILLISECOND = 32 << 10;

/** The time for which the event loop has had nothing to do. */
const idleMs = (): number => performance.nodeTiming.idleTime;

const ON_SETTLED = Symbol('flight-udf.onSettled');
type WatchedPromise = PromiseLike<unknown> & { [ON_SETTLED]?: WorkerTurn };
let watchesPromises = false;

class Call implements WatchedCall {
  readonly idleMsAtStart = idleMs();

  constructor(
    private readonly turn: WorkerTurn,
    readonly row: number,
  ) {}

  /** A promise's handlers run only after all the code that is due, which may be many long calls. A hook runs at once. */
  awaits(promise: WatchedPromise): void {
    if (!watchesPromises)
      promiseHooks.onSettled((settled: WatchedPromise) => settled[ON_SETTLED]?.noteChange());
    watchesPromises = true;
    Reflect.set(promise, ON_SETTLED, this.turn);
  }

  end(): void {
    this.turn.calls.delete(this);
    this.turn.noteChange();
  }
}

/** The turn of one batch, or of one slice of it. */
export class WorkerTurn implements Turn {
  readonly cells = cells;
  readonly beganAt = performance.now();
  readonly lengthMs: number;
  /** Oldest first. */
  readonly calls = new Set<Call>();
  onUnwanted: (() => void) | undefined;
  #reportedAt = this.beganAt;
  #reportedWaiting = false;
  #reportTimer: NodeJS.Timeout | undefined;
  #isEnded = false;

  /** @param planId Set for a slice, and by `cut` for the batch that becomes the first one. */
  constructor(
    private readonly requestId: number,
    batchBytes: number,
    public planId?: string,
    readonly slots = new CallSlots(),
  ) {
    this.lengthMs = Math.max(SHORTEST_TURN_MS, Math.ceil(batchBytes / BYTES_FOR_A_MILLISECOND));
  }

  /** Has the watchdog time the code that now takes the thread. */
  takeThread(): void {
    cells[Cell.turnMs] = this.lengthMs;
    cells[Cell.turns]++;
    cells[Cell.isTurnOver] = 0;
  }

  /** Says that a slice has started `rows` rows, and will start no more. */
  stopSlice(rows: number): void {
    send({ type: FromWorker.cut, requestId: this.requestId, json: { rows } });
  }

  /** Makes a slice of the first `rows` rows of a whole batch, and leaves the others to the gateway. */
  cut(rows: number, plan: Omit<SlicePlan, 'id'>, shared: DistinctRows | undefined): void {
    const { requestId } = this;
    this.planId = `${process.pid}.${requestId}`;
    send({
      type: FromWorker.cut,
      requestId,
      json: { rows, plan: { ...plan, id: this.planId } },
      appMetadata: shared && bytesOf(shared.firstRows),
      body: shared && [bytesOf(shared.places)],
    });
  }

  watchCalls(): void {
    this.#reportSoon();
  }

  watch(row: number): WatchedCall {
    const call = new Call(this, row);
    this.calls.add(call);
    // The call may never let a timer run, and a batch that waits has no time-out.
    if (this.#reportedWaiting) this.#report();
    else this.noteChange();
    return call;
  }

  noteChange(): void {
    if (performance.now() - this.#reportedAt >= PROGRESS_MS) this.#report();
    else this.#reportSoon();
  }

  /** The batch has been answered. */
  end(): void {
    this.#isEnded = true;
    clearTimeout(this.#reportTimer);
  }

  #reportSoon(delayMs = PROGRESS_MS): void {
    if (!this.#isEnded) this.#reportTimer ??= setTimeout(() => this.#report(), delayMs);
  }

  /** While the thread was busy, the oldest call was mostly waiting for its turn behind others, which does not count. */
  #report(): void {
    if (this.#isEnded) return;
    const [oldest] = this.calls;
    const json = oldest ? { row: oldest.row, ageMs: idleMs() - oldest.idleMsAtStart } : null;
    send({ type: FromWorker.progress, requestId: this.requestId, json });
    this.#reportedAt = performance.now();
    this.#reportedWaiting = !oldest;
    clearTimeout(this.#reportTimer);
    this.#reportTimer = undefined;
    if (!oldest) this.#reportSoon(HEARTBEAT_MS);
  }
}
