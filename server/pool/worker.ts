// The state machine of one worker: which batches it holds, when each times out, and which is to blame if the
// worker is lost. It has no timer and no I/O of its own. Time comes from a `Clock`, and it acts through a
// `ProcessHandle` and a `WorkerOwner`, so a test can drive it through any order of events.
import type { Logger } from 'pino';
import { FromWorker, NO_ROW, STUCK_AFTER_MS, ToWorker } from '../protocol/index.js';
import { UdfError, formatDuration, isLaterRequest } from '../protocol/index.js';
import type {
  CancelReason,
  Clock,
  Deployment,
  EndReason,
  Failure,
  Frame,
  FunctionInfo,
  OutgoingFrame,
  RunningCall,
  WatchdogReport,
  WorkerState,
} from '../protocol/index.js';
import { Attempt } from './attempt.js';
import type { Batch } from './batch.js';
import { SentBindings } from './binding.js';
import { assignBlame, crashed, errorFor, outOfMemory, timedOut } from './blame.js';
import type { Diagnosis, ProcessExit, RestartReason } from './blame.js';
import type { PoolLimits } from './limits.js';
import type { Services, WorkerServices } from './services.js';
import { Slice, wholeOf, type CutFrame } from './slices.js';

/** What can be done to a worker's process. */
export interface ProcessHandle {
  readonly pid: number | undefined;
  send(frame: OutgoingFrame): void;
  /** Asks the watchdog to withdraw the requests up to this one that the process has not begun. */
  withdraw(upTo: number): void;
  kill(): void;
}

/** What a worker's process can do. `onExit` comes once, and last. */
export interface ProcessListener {
  /** The frame's memory is valid only during the call. Throws if the frame makes no sense. */
  onFrame(frame: Frame): void;
  onWatchdogReport(report: WatchdogReport): void;
  /** Its bundle is damaged, so the process is about to be killed. */
  onDamaged(): void;
  onExit(exit: ProcessExit): void;
}

/** What all the workers of a pool are made with. */
export interface WorkerParts {
  readonly limits: PoolLimits;
  readonly log: Logger;
  readonly clock: Clock;
  readonly services: Services;
  readonly startProcess: (deployment: Deployment, log: Logger, listener: ProcessListener) => ProcessHandle;
}

/** A worker that ended without the pool wanting it to. */
export interface WorkerLoss {
  readonly reason: RestartReason;
  readonly functionName?: string;
}

/** Whoever gives a worker its batches. */
export interface WorkerOwner {
  onLoaded(outcome: FunctionInfo[] | UdfError): void;
  /** The worker may have room again. `finished` is a batch that it ran to an answer. */
  onRoom(finished?: Batch): void;
  /** The worker starts no more rows of `batch`. Returns what it is now running: a slice of that batch. */
  onCut(batch: Batch, frame: CutFrame): Batch;
  /** These batches must run elsewhere. */
  onHandBack(batches: Batch[]): void;
  /** `survivors` must run elsewhere. `loss` is absent if the pool chose to end the worker. */
  onEnded(worker: Worker, survivors: Batch[], loss: WorkerLoss | undefined): void;
}

/** The id of the request to load, which no batch gets. */
const LOAD_ID = 0xffffffff;

/** One worker, from `loading` through `ready` and perhaps `retiring` to `ending`. It never goes back. */
export class Worker implements ProcessListener {
  state: WorkerState = 'loading';
  readyAt = 0;
  idleSince = 0;
  /** The attempts that are sent, and neither answered nor awaiting a promise. The process is on the first. */
  readonly backlog: Attempt[] = [];

  /** All the attempts that are not answered, oldest first, by request id. */
  readonly #attempts = new Map<number, Attempt>();
  #lastRequestId = 0;
  readonly #process: ProcessHandle;
  readonly #bindings = new SentBindings((frame) => this.#process.send(frame));
  readonly #services: WorkerServices;
  readonly #limits: PoolLimits;
  readonly #clock: Clock;
  readonly #log: Logger;

  readonly #loadDeadline: number;
  /** One timer serves all deadlines, and is left to ring: setting and clearing one for each batch costs more. */
  #timerAt = Infinity;
  #cancelTimer: (() => void) | undefined;

  #report: WatchdogReport = { residentBytes: 0, running: 0, row: NO_ROW, stuck: false };
  /** The request whose code has held the thread for a while, or 0. */
  #blocker = 0;
  #passedMemoryLimit = false;
  #announcedEnd: EndReason | undefined;
  /** What was known of the process's end before it came: the request to blame or 0, and perhaps the cause. */
  #verdict: { readonly culpritId: number; readonly diagnosis?: Diagnosis } | undefined;
  #loss: WorkerLoss | undefined;

  constructor(
    readonly deployment: Deployment,
    { limits, log, clock, services, startProcess }: WorkerParts,
    public owner: WorkerOwner,
  ) {
    const { version, bundlePath, folder } = deployment;
    const { maxMessageBytes, maxRows, loadTimeoutMs } = limits;
    this.#limits = limits;
    this.#clock = clock;
    this.#log = log.child({ version });
    this.#services = services.forWorker(deployment, (frame) => this.#process.send(frame));
    this.#process = startProcess(deployment, this.#log, this);
    const json = { version, bundlePath, bundleRoot: folder?.root, limits: { maxMessageBytes, maxRows } };
    this.#process.send({ type: ToWorker.load, requestId: LOAD_ID, json });
    this.#loadDeadline = clock.now() + loadTimeoutMs;
    this.#wakeBy(this.#loadDeadline);
  }

  get pid(): number | undefined {
    return this.#process.pid;
  }

  get memoryBytes(): number {
    return this.#report.residentBytes;
  }

  /** It takes batches, or soon will. */
  get isServing(): boolean {
    return this.state === 'loading' || this.state === 'ready';
  }

  get batchCount(): number {
    return this.#attempts.size;
  }

  /** The requests that it holds for one function. */
  countOf(functionName: string): number {
    return [...this.#attempts.values()].filter(({ batch }) => batch.input.fn.name === functionName).length;
  }

  // What the owner may do.

  /** Its thread is free, or soon will be. */
  get isResponsive(): boolean {
    return this.state === 'ready' && this.#blocker === 0;
  }

  hasRoomFor(batch: Batch): boolean {
    if (!this.isResponsive) return false;
    const [oldest] = this.#attempts.values();
    if (!oldest) return true;
    if (batch.runsAlone || oldest.batch.runsAlone) return false;
    if (!(batch instanceof Slice) && this.batchCount < this.#limits.workerBatches) return true;

    // The slices of a batch share a place, and start their rows one slice after another.
    const whole = wholeOf(batch);
    const places = new Set<Batch>();
    for (const { batch: held, oldestCall } of this.#attempts.values()) {
      if (held instanceof Slice && held.isStartingRows && wholeOf(held) === whole) return false;
      // A function that waits for its rate limit must not keep the bundle's other functions out.
      if (oldestCall !== null || held.input.fn.name === batch.input.fn.name) places.add(wholeOf(held));
    }
    return places.has(whole) || places.size < this.#limits.workerBatches;
  }

  /** Sends the batch, after whatever the process lacks to read it. Its time runs once the process begins on it. */
  run(batch: Batch): void {
    const { fn, frame, binding, dictionaries } = batch.input;
    const { timeoutMs: usual, maxTimeoutMs } = this.#limits;
    const requestId = (this.#lastRequestId = (this.#lastRequestId % (LOAD_ID - 1)) + 1);
    const timeoutMs = fn.timeoutMs === undefined ? usual : Math.min(fn.timeoutMs, maxTimeoutMs);
    const attempt = new Attempt(requestId, batch, timeoutMs);
    this.#attempts.set(requestId, attempt);
    if (this.backlog.push(attempt) === 1) this.#begin(attempt);
    batch.onCancel = (reason) => this.#abort(requestId, reason);
    const bindingId = binding && this.#bindings.prepare(binding, dictionaries);
    // Spelled out, since spreading an object is slow on Node 20.
    const { type, json, batchNumber, appMetadata, header, body } = frame;
    const request = { type, requestId, bindingId, batchNumber, json, appMetadata, header, body };
    this.#process.send(request as OutgoingFrame);
  }

  /** Takes no more batches, and ends once it has none. */
  retire(): void {
    if (this.state === 'ending') return;
    this.state = 'retiring';
    if (this.batchCount === 0) this.stop();
  }

  /** Kills the process now. */
  stop(): void {
    this.state = 'ending';
    this.#process.kill();
  }

  // What the process says.

  onFrame(frame: Frame): void {
    const attempt = this.#attempts.get(frame.requestId);
    switch (frame.type) {
      case FromWorker.reply:
      case FromWorker.sliced:
      case FromWorker.described:
      case FromWorker.bound:
        // An answer proves the thread free sooner than the watchdog's next report does.
        this.#blocker = 0;
        if (!attempt) return;
        passOn(frame, attempt.batch);
        return this.#finish(attempt);
      case FromWorker.part:
        return attempt && passOn(frame, attempt.batch);
      case FromWorker.failed:
        this.#blocker = 0;
        if (frame.requestId === LOAD_ID) return this.#failLoad(frame.json);
        return attempt && this.#finish(attempt, UdfError.fromFailure(frame.json));
      case FromWorker.started:
        if (attempt) attempt.batch.hasSideEffects = true;
        return;
      case FromWorker.awaiting:
        this.#blocker = 0;
        if (attempt) this.#leaveBacklog(attempt);
        return this.owner.onRoom();
      case FromWorker.cut:
        if (!attempt?.batch.isPending) return;
        attempt.batch = this.owner.onCut(attempt.batch, frame);
        return this.owner.onRoom();
      case FromWorker.progress:
        return attempt && this.#onProgress(attempt, frame.json);
      case FromWorker.loaded:
        return this.#onLoaded(frame.json);
      case FromWorker.log: {
        const { level, text, function: name } = frame.json;
        return this.#log[level]({ function: name, source: 'console', ...attempt?.batch.input.trace }, text);
      }
      case FromWorker.uncaught:
        return this.#onUncaught(frame.json, attempt);
      case FromWorker.ending:
        this.#announcedEnd = frame.json;
        this.#verdict ??= { culpritId: frame.requestId };
        return;
      default:
        return this.#services.serve(frame);
    }
  }

  onWatchdogReport(report: WatchdogReport): void {
    const { stuck: wasStuck, running: wasRunning, row: lastRow } = this.#report;
    this.#report = report;
    const now = this.#clock.now();
    const attempt = this.#attempts.get(report.running);
    if (report.row > 0 && (report.row !== lastRow || report.running !== wasRunning)) attempt?.onNextRow(now);
    this.#passedMemoryLimit ||= report.residentBytes > this.#limits.workerMemoryBytes;
    if (report.withdrawn) this.#handBack(report.withdrawn);
    if (report.stuck === wasStuck) return;
    const holder = report.stuck ? attempt : this.#attempts.get(wasRunning);
    if (report.stuck) holder?.onThreadTaken(now - STUCK_AFTER_MS);
    else holder?.onThreadFreed(now);
    this.#wakeBy(holder?.deadline ?? Infinity);
    this.#blocker = report.stuck ? report.running : 0;
    const lastSent = this.backlog.at(-1)?.requestId;
    if (this.#blocker === 0) this.owner.onRoom();
    else if (lastSent !== undefined && lastSent !== this.#blocker) this.#process.withdraw(lastSent);
  }

  onDamaged(): void {
    if (this.state === 'ready') this.retire();
  }

  onExit(exit: ProcessExit): void {
    const wasPlanned = this.state === 'ending' && !this.#verdict;
    const diedOfMemory = (exit.heapExhausted || this.#passedMemoryLimit) && exit.code === null;
    const diagnosis =
      this.#verdict?.diagnosis ??
      (diedOfMemory || this.#announcedEnd === 'memory'
        ? outOfMemory(this.#limits.workerMemoryBytes)
        : crashed(exit));
    const wasKilled = diagnosis.reason === 'killed';
    if (!wasKilled) this.#failLoad({ message: `while it was loading, the module ${diagnosis.text}` });

    const batches = [...this.#attempts.values()].map(({ batch }) => batch);
    const culpritId = this.#verdict?.culpritId || (diedOfMemory ? this.#report.running : this.#blocker);
    const suspects = wasKilled ? [] : this.#suspects(batches, culpritId);
    if (!wasPlanned && !this.#loss) {
      const functionName = (suspects.at(0) ?? batches.at(0))?.input.fn.name;
      this.#loss = { reason: diagnosis.reason, functionName };
      const fields = { function: functionName, reason: diagnosis.reason, workerPid: this.pid };
      this.#log.error(fields, `${functionName ?? 'a bundle'} ${diagnosis.text}`);
    }

    this.state = 'ending';
    this.#cancelTimer?.();
    this.#attempts.clear();
    this.backlog.length = 0;
    this.#bindings.clear();
    this.#services.close();
    this.owner.onEnded(this, assignBlame(diagnosis, batches, suspects), this.#loss);
  }

  #suspects(batches: Batch[], culpritId: number): Batch[] {
    if (culpritId === 0) return batches.filter(({ beganAt }) => beganAt !== undefined);
    // A culprit that is no longer here was the leftover of a batch that has been answered.
    const culprit = this.#attempts.get(culpritId);
    return culprit ? [culprit.batch] : [];
  }

  #onLoaded(functions: FunctionInfo[]): void {
    if (this.state !== 'loading') return;
    this.state = 'ready';
    this.#services.onLoaded(functions);
    this.readyAt = this.idleSince = this.#clock.now();
    this.owner.onLoaded(functions);
  }

  #failLoad(failure: Omit<Failure, 'kind'>): void {
    if (this.state !== 'loading') return;
    this.#loss = { reason: 'load' };
    this.stop();
    this.owner.onLoaded(UdfError.fromFailure({ ...failure, kind: 'bad_module' }));
  }

  /** After an uncaught exception the module's state is in doubt, so the worker takes nothing new. */
  #onUncaught(failure: Failure, attempt: Attempt | undefined): void {
    if (this.state === 'loading') return this.#failLoad(failure);
    if (!this.#loss) {
      const { function: name, errorClass, stack } = failure;
      this.#log.error({ function: name, errorClass, stack }, 'uncaught exception: replacing the worker');
      this.#loss = { reason: 'late_throw', functionName: name };
    }
    this.retire();
    if (attempt) this.#finish(attempt, UdfError.fromFailure(failure));
    else this.owner.onRoom();
  }

  // The backlog.

  #begin(attempt: Attempt): void {
    attempt.begin(this.#clock.now());
    this.#wakeBy(attempt.deadline);
  }

  /** The process has gone on to the next request. */
  #leaveBacklog(attempt: Attempt): void {
    if (this.backlog[0] !== attempt) return;
    this.backlog.shift();
    if (this.backlog.length > 0) this.#begin(this.backlog[0]);
  }

  #finish(attempt: Attempt, error?: UdfError): void {
    this.#attempts.delete(attempt.requestId);
    this.#leaveBacklog(attempt);
    this.idleSince = this.#clock.now();
    if (this.state === 'retiring') this.retire();
    // The process gets its next batch before the reply is written, so that the two overlap.
    this.owner.onRoom(this.#loss ? undefined : attempt.batch);
    attempt.batch.settle(error);
  }

  /** The batches that waited behind a blocker, and that this process will now never run, go to other workers. */
  #handBack({ after, upTo }: NonNullable<WatchdogReport['withdrawn']>): void {
    const withdrawn = this.backlog.filter(
      ({ requestId }) => isLaterRequest(requestId, after) && !isLaterRequest(requestId, upTo),
    );
    for (const attempt of withdrawn) {
      this.#attempts.delete(attempt.requestId);
      if (attempt === this.backlog[0]) this.#leaveBacklog(attempt);
      else this.backlog.splice(this.backlog.indexOf(attempt), 1);
      attempt.batch.reset();
    }
    if (this.state === 'retiring') this.retire();
    this.owner.onHandBack(withdrawn.map(({ batch }) => batch));
  }

  // Time-outs.

  #onProgress(attempt: Attempt, oldestCall: RunningCall | null): void {
    const makesRoom = oldestCall === null && attempt.oldestCall !== null;
    attempt.onProgress(oldestCall, this.#clock.now());
    this.#wakeBy(attempt.deadline);
    if (makesRoom) this.owner.onRoom();
  }

  #wakeBy(deadline: number): void {
    if (deadline >= this.#timerAt) return;
    this.#cancelTimer?.();
    this.#timerAt = deadline;
    this.#cancelTimer = this.#clock.setTimer(() => this.#onTimer(), deadline - this.#clock.now());
  }

  #onTimer(): void {
    this.#timerAt = Infinity;
    const now = this.#clock.now();
    if (this.state === 'loading') {
      if (now < this.#loadDeadline) return this.#wakeBy(this.#loadDeadline);
      const message =
        `the module timed out: it did not load within ${formatDuration(this.#limits.loadTimeoutMs)}. ` +
        "Look for an endless loop or wait at its top level or in setup, or raise the server's --load-timeout";
      return this.#failLoad({ message });
    }
    for (const attempt of [...this.#attempts.values()]) {
      if (attempt.deadline <= now) this.#onTimeout(attempt, now);
      this.#wakeBy(attempt.deadline);
    }
  }

  #onTimeout(attempt: Attempt, now: number): void {
    const { requestId, batch, timeoutMs, oldestCall } = attempt;
    attempt.deadline = Infinity;
    const blocker = this.#blocker;
    const isBlockedByOther = blocker !== requestId && this.#attempts.has(blocker);
    const isFirstInBacklog = this.backlog[0] === attempt;
    if (attempt.isAborted) {
      // The function ignored its signal, and would hold its place for ever.
      this.#loss ??= { reason: 'timeout', functionName: batch.input.fn.name };
      this.retire();
      this.#finish(attempt);
    } else if (isBlockedByOther && attempt.waitBehind(blocker, isFirstInBacklog, now)) {
      // Another batch holds the thread. It will finish, or meet its own time-out first.
    } else if (isFirstInBacklog || (blocker !== 0 && !isBlockedByOther)) {
      // The thread is held, so no signal could reach the function.
      const { running, row } = this.#report;
      const diagnosis = timedOut(
        timeoutMs,
        running === requestId && row !== NO_ROW ? row : undefined,
        oldestCall?.others,
      );
      this.#verdict ??= { diagnosis, culpritId: blocker || requestId };
      this.stop();
    } else {
      // The function awaits a promise, and keeps its worker if it heeds its signal.
      this.#abort(requestId, 'timeout');
      batch.settle(errorFor(batch, timedOut(timeoutMs, oldestCall?.row, oldestCall?.others)));
      attempt.abort(now);
    }
  }

  #abort(requestId: number, reason: CancelReason): void {
    this.#process.send({ type: ToWorker.cancel, requestId, json: reason });
  }
}

function passOn(frame: Frame, batch: Batch): void {
  if (!batch.isPending) return;
  batch.nulledRows = frame.nulledRows;
  batch.listener.onReplyFrame(batch, frame);
}
