// Feeds and times one worker process.
import type { Logger } from 'pino';
import { fromNote, toNote, type Frame } from '../worker/frames.js';
import { FromWorker, ToWorker } from '../worker/messages.js';
import type {
  CancelReason,
  EndReason,
  Failure,
  FunctionInfo,
  LoadNote,
  LogNote,
  WatchdogReport,
} from '../worker/messages.js';
import { accidentError, explainEnd, settleAccident, timedOut } from './accident.js';
import type { Accident, RestartReason } from './accident.js';
import type { Deployment } from './deployment.js';
import type { Job } from './job.js';
import { formatDuration, type PoolLimits } from './limits.js';
import { OpenContexts } from './open-contexts.js';
import { ServiceError } from './service-error.js';
import { WorkerProcess, type ProcessEnd } from './worker-process.js';

/** `retiring` takes no more jobs, and ends when it has none. */
export type WorkerState = 'loading' | 'ready' | 'retiring' | 'ending';

export interface WorkerLoss {
  readonly reason: RestartReason;
  readonly functionName?: string;
}

export interface WorkerOwner {
  onLoaded(worker: Worker, outcome: FunctionInfo[] | ServiceError): void;
  /** The worker may have room again. `finished` is a job that it ran to an answer. */
  onRoom(worker: Worker, finished?: Job): void;
  /** `orphans` must run elsewhere. `loss` is absent if the pool chose to end the worker. */
  onEnded(worker: Worker, orphans: Job[], loss: WorkerLoss | undefined): void;
}

/** A job's stay in this worker. */
interface Visit {
  readonly id: number;
  readonly job: Job;
  readonly messages: Buffer[];
  timer?: NodeJS.Timeout;
  extended?: boolean;
}

const LOAD_ID = 0xffffffff;
const ENDS_A_RUN = new Set<number>([FromWorker.done, FromWorker.failed, FromWorker.awaiting]);
/** How long a function has to heed its signal after a time-out, before its worker is replaced. */
const ABORT_GRACE_MS = 250;

export class Worker {
  state: WorkerState = 'loading';
  readyAt = 0;
  idleSince = 0;
  readonly process: WorkerProcess;
  /** Sent, and not yet answered or awaiting, in order. The worker is on the first. */
  readonly line: Job[] = [];
  readonly #visits = new Map<Job, Visit>();
  readonly #visitsById = new Map<number, Visit>();
  readonly #contexts = new OpenContexts((frame) => this.process.send(frame));
  readonly #log: Logger;
  readonly #loadTimer: NodeJS.Timeout;
  #lastId = 0;
  #outdatedReport: WatchdogReport | undefined;
  #announcedEnd: EndReason | undefined;
  #verdict: { readonly accident?: Accident; readonly culprit: number } | undefined;
  #loss: WorkerLoss | undefined;

  constructor(
    readonly deployment: Deployment,
    private readonly limits: PoolLimits,
    log: Logger,
    public owner: WorkerOwner,
  ) {
    const { version, bundlePath } = deployment;
    this.#log = log.child({ version });
    this.process = new WorkerProcess(deployment, limits, this.#log, {
      onFrame: (frame) => this.#onFrame(frame),
      onStuckChange: () => this.owner.onRoom(this),
      onEnd: (end) => this.#onEnd(end),
    });
    const { maxMessageBytes, maxRows, loadTimeoutMs } = limits;
    const note: LoadNote = { version, bundlePath, limits: { maxMessageBytes, maxRows } };
    this.process.send({ type: ToWorker.load, id: LOAD_ID, note: toNote(note) });
    this.#loadTimer = setTimeout(() => {
      const message =
        `the module timed out: it did not load within ${formatDuration(loadTimeoutMs)}. ` +
        "Look for an endless loop or wait at its top level or in setup, or raise the server's --load-timeout";
      this.#failLoad({ kind: 'bad_module', message });
    }, loadTimeoutMs);
  }

  get jobCount(): number {
    return this.#visits.size;
  }

  hasRoomFor(job: Job): boolean {
    if (this.state !== 'ready' || this.#blocker !== 0) return false;
    const [first] = this.#visits.keys();
    return !first || (!job.runsAlone && !first.runsAlone && this.jobCount < this.limits.workerBatches);
  }

  run(job: Job): void {
    const { frame, context, dictionaries } = job.request;
    const id = (this.#lastId = (this.#lastId % (LOAD_ID - 1)) + 1);
    const visit: Visit = { id, job, messages: [] };
    this.#visits.set(job, visit);
    this.#visitsById.set(id, visit);
    job.onCancel = () => this.#signal(id, 'cancelled');
    const ref = context && this.#contexts.prepare(context, dictionaries);
    this.process.send({
      type: frame.type,
      id,
      ref,
      note: frame.note,
      header: frame.header,
      body: frame.body,
    });
    if (this.line.push(job) === 1) this.#begin(job);
  }

  retire(): void {
    if (this.state === 'ending') return;
    this.state = 'retiring';
    if (this.jobCount === 0) this.stop();
  }

  stop(): void {
    this.state = 'ending';
    clearTimeout(this.#loadTimer);
    this.process.kill();
  }

  /** The batch whose code has held the thread for a while, or 0. */
  get #blocker(): number {
    const { report } = this.process;
    return report.stuck && report !== this.#outdatedReport ? report.running : 0;
  }

  #timeoutOf({ request }: Job): number {
    const declared = request.info.timeoutMs;
    return declared === undefined ? this.limits.timeoutMs : Math.min(declared, this.limits.maxTimeoutMs);
  }

  #begin(job: Job): void {
    const visit = this.#visits.get(job);
    if (!visit) return;
    job.beganAt = performance.now();
    visit.timer = setTimeout(() => this.#onTimeout(visit), this.#timeoutOf(job));
  }

  #leaveLine(job: Job): void {
    if (this.line[0] !== job) return;
    this.line.shift();
    if (this.line.length > 0) this.#begin(this.line[0]);
  }

  #finish(visit: Visit, outcome: Buffer[] | ServiceError): void {
    const { job } = visit;
    clearTimeout(visit.timer);
    this.#visits.delete(job);
    this.#visitsById.delete(visit.id);
    this.#leaveLine(job);
    this.idleSince = performance.now();
    if (this.state === 'retiring') this.retire();
    // The worker gets its next job before the reply is written, so that the two overlap.
    this.owner.onRoom(this, this.#loss ? undefined : job);
    job.settle(outcome);
  }

  #signal(id: number, reason: CancelReason): void {
    this.process.send({ type: ToWorker.cancel, id, note: toNote(reason) });
  }

  #onFrame(frame: Frame): void {
    const visit = this.#visitsById.get(frame.id);
    // An answer proves the thread free sooner than the watchdog's next report does.
    if (ENDS_A_RUN.has(frame.type)) this.#outdatedReport = this.process.report;
    switch (frame.type) {
      case FromWorker.part:
      case FromWorker.done:
        if (frame.id === LOAD_ID) return this.#onLoaded(fromNote(frame) as FunctionInfo[]);
        if (!visit) return;
        if (visit.job.isOpen) visit.messages.push(visit.job.request.pack(frame));
        visit.job.nulledRows = frame.ref;
        if (frame.type === FromWorker.done) this.#finish(visit, visit.messages);
        return;
      case FromWorker.failed:
        if (frame.id === LOAD_ID) return this.#failLoad(fromNote(frame) as Failure);
        return visit && this.#finish(visit, ServiceError.fromFailure(fromNote(frame) as Failure));
      case FromWorker.started:
        if (visit) visit.job.hasSideEffects = true;
        return;
      case FromWorker.awaiting:
        if (visit) this.#leaveLine(visit.job);
        return this.owner.onRoom(this);
      case FromWorker.log: {
        const { level, text, function: name } = fromNote(frame) as LogNote;
        return this.#log[level]({ function: name, source: 'console', ...visit?.job.request.trace }, text);
      }
      case FromWorker.fault:
        return this.#onFault(fromNote(frame) as Failure, visit);
      case FromWorker.ending:
        this.#announcedEnd = fromNote(frame) as EndReason;
        this.#verdict ??= { culprit: frame.id };
        return;
      default:
        throw new TypeError(`it sent a frame of the unknown type ${frame.type}`);
    }
  }

  #onLoaded(functions: FunctionInfo[]): void {
    if (this.state !== 'loading') return;
    clearTimeout(this.#loadTimer);
    this.state = 'ready';
    this.readyAt = this.idleSince = performance.now();
    this.owner.onLoaded(this, functions);
  }

  #failLoad(failure: Failure): void {
    if (this.state !== 'loading') return;
    this.#loss = { reason: 'load' };
    this.stop();
    this.owner.onLoaded(this, ServiceError.fromFailure({ ...failure, kind: 'bad_module' }));
  }

  /** After an uncaught exception the module's state is in doubt, so the worker takes nothing new. */
  #onFault(failure: Failure, visit: Visit | undefined): void {
    if (this.state === 'loading') return this.#failLoad(failure);
    if (!this.#loss) {
      const { function: name, errorClass, stack } = failure;
      this.#log.error({ function: name, errorClass, stack }, 'uncaught exception: replacing the worker');
      this.#loss = { reason: 'late_throw', functionName: name };
    }
    this.retire();
    if (visit) this.#finish(visit, ServiceError.fromFailure(failure));
    else this.owner.onRoom(this);
  }

  #onTimeout(visit: Visit): void {
    const { id, job } = visit;
    const accident = timedOut(this.#timeoutOf(job));
    const blocker = this.#blocker;
    const blockedByOther = blocker !== id && this.#visitsById.has(blocker);
    const isFirstInLine = this.line[0] === job;
    if (blockedByOther && (isFirstInLine || !visit.extended)) {
      // Another batch holds the thread. It will finish, or meet its own time-out first.
      visit.extended = true;
      visit.timer?.refresh();
    } else if (isFirstInLine || (blocker !== 0 && !blockedByOther)) {
      this.#verdict ??= { accident, culprit: blocker || id };
      this.stop();
    } else {
      this.#signal(id, 'timeout');
      job.settle(accidentError(job, accident));
      visit.timer = setTimeout(() => {
        this.#loss ??= { reason: 'timeout', functionName: job.request.info.name };
        this.retire();
        this.#finish(visit, []);
      }, ABORT_GRACE_MS);
    }
  }

  #suspects(accident: Accident, end: ProcessEnd): Job[] {
    const culprit = this.#verdict?.culprit || (end.outOfMemory ? this.process.report.running : this.#blocker);
    if (accident.reason === 'killed') return [];
    if (culprit === 0) return [...this.#visits.keys()].filter((job) => job.beganAt > 0);
    const visit = this.#visitsById.get(culprit);
    return visit ? [visit.job] : []; // or else it is a leftover of a batch that was answered
  }

  #onEnd(end: ProcessEnd): void {
    const accident = this.#verdict?.accident ?? explainEnd(end, this.#announcedEnd, this.limits);
    const planned = this.state === 'ending' && !this.#verdict;
    if (accident.reason !== 'killed') {
      this.#failLoad({ kind: 'bad_module', message: `while it was loading, the module ${accident.text}` });
    }
    const jobs = [...this.#visits.keys()];
    const suspects = this.#suspects(accident, end);
    if (!planned && !this.#loss) {
      const functionName = (suspects[0] ?? jobs[0])?.request.info.name;
      this.#loss = { reason: accident.reason, functionName };
      const fields = { function: functionName, reason: accident.reason, workerPid: this.process.pid };
      this.#log.error(fields, `${functionName ?? 'a bundle'} ${accident.text}`);
    }
    this.state = 'ending';
    clearTimeout(this.#loadTimer);
    for (const { timer } of this.#visits.values()) clearTimeout(timer);
    this.#contexts.clear();
    this.owner.onEnded(this, settleAccident(accident, jobs, suspects), this.#loss);
  }
}
