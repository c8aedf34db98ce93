// A batch's turn on this worker: it tells the gateway where the batch was cut, and which of its calls has run
// longest, since the gateway keeps the time-out.
import { promiseHooks } from 'node:v8';
import { bytesOf, type DistinctRows } from '../columns/index.js';
import {
  Cell,
  FromWorker,
  HEARTBEAT_MS,
  NO_ROW,
  PROGRESS_MS,
  type RunningCall,
  type SlicePlan,
} from '../protocol/index.js';
import { CallSlots, type Turn, type WatchedCall } from '../sdk/calls/index.js';
import { cells } from './batch.js';
import { send } from './pipe.js';

const SHORTEST_TURN_MS = 100;
/** Each slice is sent the whole batch, so a large batch has longer turns, which keeps that cost to a few percent. */
const BYTES_FOR_A_MILLISECOND = 32 << 10;

/** The time for which the event loop has had nothing to do. */
const idleMs = (): number => performance.nodeTiming.idleTime;

const TURN = Symbol('flight-udf.turn');
type WatchedPromise = Promise<unknown> & { [TURN]?: WorkerTurn };
let watchesPromises = false;

/** The turn of one batch, or of one slice of it. */
export class WorkerTurn implements Turn {
  readonly cells = cells;
  readonly beganAt = performance.now();
  readonly lengthMs: number;
  onUnwanted: (() => void) | undefined;
  #calls: Iterable<WatchedCall> = [];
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

  watch(calls: Iterable<WatchedCall>): void {
    this.#calls = calls;
    this.#reportSoon();
  }

  onCall(call: WatchedCall, now: number): void {
    call.runningSince = idleMs();
    // The call may never let a timer run, and a batch that is known to wait has no time-out.
    if (this.#reportedWaiting) this.#report();
    else this.#noteProgress(now);
    cells[Cell.row] = call.row;
  }

  /** A promise's handlers run only after all the code that is due, which may be many long calls. A hook runs at once. */
  onReturn(pending: WatchedPromise | undefined): void {
    cells[Cell.row] = NO_ROW;
    if (!pending || !Object.isExtensible(pending)) return;
    pending[TURN] = this;
    if (watchesPromises) return;
    watchesPromises = true;
    promiseHooks.onSettled(
      ({ [TURN]: turn }: WatchedPromise) => turn && turn.#noteProgress(performance.now()),
    );
  }

  onBurst(): void {
    this.#report();
  }

  onEnd(call: WatchedCall): void {
    call.runningSince = undefined;
    this.#reportSoon();
  }

  /** The batch has been answered. */
  end(): void {
    this.#isEnded = true;
    clearTimeout(this.#reportTimer);
  }

  #noteProgress(now: number): void {
    if (now - this.#reportedAt >= PROGRESS_MS) this.#report();
    else this.#reportSoon();
  }

  #reportSoon(delayMs = PROGRESS_MS): void {
    if (!this.#isEnded) this.#reportTimer ??= setTimeout(() => this.#report(), delayMs);
  }

  /** While the thread was busy, the oldest call was mostly waiting for its turn behind others, which does not count. */
  #report(): void {
    if (this.#isEnded) return;
    const running = [...this.#calls].filter(({ runningSince }) => runningSince !== undefined);
    const [first] = running.sort((a, b) => Number(a.runningSince) - Number(b.runningSince));
    const oldest: RunningCall | null = first
      ? { row: first.row, ageMs: idleMs() - Number(first.runningSince), others: running.length - 1 }
      : null;
    send({ type: FromWorker.progress, requestId: this.requestId, json: oldest });
    this.#reportedAt = performance.now();
    this.#reportedWaiting = !oldest;
    clearTimeout(this.#reportTimer);
    this.#reportTimer = undefined;
    if (!oldest) this.#reportSoon(HEARTBEAT_MS);
  }
}
