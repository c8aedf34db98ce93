// Feeds and times one worker process.
import type { Logger } from 'pino';
import { type Frame } from '../protocol/index.js';
import { FromWorker, ToWorker } from '../protocol/index.js';
import type {
  CancelReason,
  EndReason,
  Failure,
  FunctionInfo,
  LoadRequest,
  ConsoleLine,
} from '../protocol/index.js';
import { accidentError, explainEnd, loadTimedOut, settleAccident, timedOut } from './accident.js';
import type { Accident, RestartReason } from './accident.js';
import type { Deployment } from './deployment.js';
import type { Job } from './job.js';
import type { PoolLimits } from './limits.js';
import { OpenContexts } from './open-contexts.js';
import { ServiceError } from './service-error.js';
import { LOAD_ID, Visits, type Visit } from './visits.js';
import { WorkerProcess, type ProcessEnd } from './worker-process.js';

/** `retiring` takes no more jobs, and ends when it has none. */
export type WorkerState = 'loading' | 'ready' | 'retiring' | 'ending';

export interface WorkerLoss {
  readonly reason: RestartReason;
  readonly functionName?: string;
}

export interface WorkerOwner {
  onLoaded(outcome: FunctionInfo[] | ServiceError): void;
  /** The worker may have room again. `finished` is a job that it ran to an answer. */
  onRoom(finished?: Job): void;
  /** These jobs must run elsewhere. */
  onHandBack(jobs: Job[]): void;
  /** `loss` is absent if the pool chose to end the worker. */
  onEnded(worker: Worker, orphans: Job[], loss: WorkerLoss | undefined): void;
}

/** How long a function has to heed its signal after a time-out, before its worker is replaced. */
const ABORT_GRACE_MS = 250;

export class Worker {
  state: WorkerState = 'loading';
  readyAt = 0;
  idleSince = 0;
  readonly process: WorkerProcess;
  readonly #visits: Visits;
  readonly #contexts = new OpenContexts((frame) => this.process.send(frame));
  readonly #log: Logger;
  readonly #loadTimer: NodeJS.Timeout;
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
    const { maxMessageBytes, maxRows, loadTimeoutMs } = limits;
    this.#log = log.child({ version });
    this.#visits = new Visits(limits, (visit) => this.#onTimeout(visit));
    this.process = new WorkerProcess(deployment, limits, this.#log, {
      onFrame: (frame) => this.#onFrame(frame),
      onBlockerChange: (blocker) =>
        this.owner.onHandBack(blocker === 0 ? [] : this.#visits.handBack(blocker)),
      onEnd: (end) => this.#onEnd(end),
    });
    const note: LoadRequest = { version, bundlePath, limits: { maxMessageBytes, maxRows } };
    this.process.send({ type: ToWorker.load, requestId: LOAD_ID, json: note });
    this.#loadTimer = setTimeout(() => this.#failLoad(loadTimedOut(loadTimeoutMs)), loadTimeoutMs);
  }

  /** It takes jobs, or soon will. */
  get isServing(): boolean {
    return this.state === 'loading' || this.state === 'ready';
  }

  get jobCount(): number {
    return this.#visits.size;
  }

  get line(): readonly Visit[] {
    return this.#visits.line;
  }

  hasRoomFor(job: Job): boolean {
    if (this.state !== 'ready' || this.process.blocker !== 0) return false;
    const other = this.#visits.oldest?.job;
    return !other || (!job.runsAlone && !other.runsAlone && this.jobCount < this.limits.workerBatches);
  }

  run(job: Job): void {
    const { frame, context, dictionaries } = job.request;
    const { id } = this.#visits.add(job);
    job.onCancel = () => this.#signal(id, 'cancelled');
    const ref = context && this.#contexts.prepare(context, dictionaries);
    this.process.send({ ...frame, requestId: id, bindingId: ref });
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

  #finish(visit: Visit, outcome: Buffer[] | ServiceError): void {
    this.#visits.remove(visit);
    this.idleSince = performance.now();
    if (this.state === 'retiring') this.retire();
    // The worker gets its next job before the reply is written, so that the two overlap.
    this.owner.onRoom(this.#loss ? undefined : visit.job);
    visit.job.settle(outcome);
  }

  #signal(id: number, reason: CancelReason): void {
    this.process.send({ type: ToWorker.cancel, requestId: id, json: reason });
  }

  #onFrame(frame: Frame): void {
    const visit = this.#visits.get(frame.requestId);
    switch (frame.type) {
      case FromWorker.loaded:
        return this.#onLoaded(frame.json);
      case FromWorker.described:
      case FromWorker.bound:
      case FromWorker.part:
      case FromWorker.reply:
        if (!visit) return;
        if (visit.job.isOpen) visit.messages.push(visit.job.request.pack(frame));
        visit.job.nulledRows = frame.nulledRows;
        if (frame.type !== FromWorker.part) this.#finish(visit, visit.messages);
        return;
      case FromWorker.failed:
        if (frame.requestId === LOAD_ID) return this.#failLoad(frame.json);
        return visit && this.#finish(visit, ServiceError.fromFailure(frame.json));
      case FromWorker.started:
        if (visit) visit.job.hasSideEffects = true;
        return;
      case FromWorker.awaiting:
        if (visit) this.#visits.leaveLine(visit);
        return this.owner.onRoom();
      case FromWorker.log: {
        const { level, text, function: name } = frame.json;
        return this.#log[level]({ function: name, source: 'console', ...visit?.job.request.trace }, text);
      }
      case FromWorker.uncaught:
        return this.#onFault(frame.json, visit);
      case FromWorker.ending:
        this.#announcedEnd = frame.json;
        this.#verdict ??= { culprit: frame.requestId };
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
    this.owner.onLoaded(functions);
  }

  #failLoad(failure: Failure): void {
    if (this.state !== 'loading') return;
    this.#loss = { reason: 'load' };
    this.stop();
    this.owner.onLoaded(ServiceError.fromFailure({ ...failure, kind: 'bad_module' }));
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
    else this.owner.onRoom();
  }

  #onTimeout(visit: Visit): void {
    const { id, job } = visit;
    const accident = timedOut(visit.timeoutMs);
    const { blocker } = this.process;
    const blockedByOther = blocker !== id && this.#visits.get(blocker) !== undefined;
    const isFirstInLine = this.line[0] === visit;
    if (visit.signalled) {
      this.#loss ??= { reason: 'timeout', functionName: job.request.info.name };
      this.retire();
      this.#finish(visit, []);
    } else if (blockedByOther && (isFirstInLine || !visit.extended)) {
      // Another batch holds the thread. It will finish, or meet its own time-out first.
      visit.extended = true;
      this.#visits.setDeadline(visit, performance.now() + visit.timeoutMs);
    } else if (isFirstInLine || (blocker !== 0 && !blockedByOther)) {
      this.#verdict ??= { accident, culprit: blocker || id };
      this.stop();
    } else {
      this.#signal(id, 'timeout');
      job.settle(accidentError(job, accident));
      visit.signalled = true;
      this.#visits.setDeadline(visit, performance.now() + ABORT_GRACE_MS);
    }
  }

  #onEnd(end: ProcessEnd): void {
    const accident = this.#verdict?.accident ?? explainEnd(end, this.#announcedEnd, this.limits);
    const planned = this.state === 'ending' && !this.#verdict;
    if (accident.reason !== 'killed') {
      this.#failLoad({ kind: 'bad_module', message: `while it was loading, the module ${accident.text}` });
    }
    const culpritId = this.#verdict?.culprit || end.running;
    const culprit = this.#visits.get(culpritId)?.job;
    const jobs = this.#visits.removeAll();
    // A culprit that is no longer here was the leftover of a batch that has been answered.
    const isSuspect = (job: Job): boolean => (culpritId === 0 ? job.beganAt > 0 : job === culprit);
    const suspects = accident.reason === 'killed' ? [] : jobs.filter(isSuspect);
    if (!planned && !this.#loss) {
      const functionName = (suspects.at(0) ?? jobs.at(0))?.request.info.name;
      this.#loss = { reason: accident.reason, functionName };
      const fields = { function: functionName, reason: accident.reason, workerPid: this.process.pid };
      this.#log.error(fields, `${functionName ?? 'a bundle'} ${accident.text}`);
    }
    this.state = 'ending';
    clearTimeout(this.#loadTimer);
    this.#contexts.clear();
    this.owner.onEnded(this, settleAccident(accident, jobs, suspects), this.#loss);
  }
}
