// The jobs that one worker holds, in the order that it works on them, each with its clock.
import { Job } from './job.js';
import type { PoolLimits } from './limits.js';

/** A job's stay in a worker. */
export interface Visit {
  readonly id: number;
  job: Job;
  readonly timeoutMs: number;
  readonly messages: Buffer[];
  /** Infinity until the worker begins on it. */
  deadline: number;
  /** It was given a second time-out, having spent the first behind another batch. */
  extended?: boolean;
  /** It timed out, and its function was told so. */
  signalled?: boolean;
}

/** The request id that no visit gets. */
export const LOAD_ID = 0xffffffff;

export class Visits {
  /** Sent, and not yet answered or awaiting. The worker is on the first. */
  readonly line: Visit[] = [];
  readonly #byId = new Map<number, Visit>();
  #lastId = 0;
  /** One timer for all visits, left to ring: setting and clearing one for each batch costs more. */
  #alarm: NodeJS.Timeout | undefined;
  #alarmAt = Infinity;

  constructor(
    private readonly limits: PoolLimits,
    private readonly onTimeout: (visit: Visit) => void,
  ) {}

  get size(): number {
    return this.#byId.size;
  }

  get oldest(): Visit | undefined {
    const [first] = this.#byId.values();
    return first;
  }

  get(id: number): Visit | undefined {
    return this.#byId.get(id);
  }

  add(job: Job): Visit {
    const declared = job.request.info.timeoutMs;
    const timeoutMs =
      declared === undefined ? this.limits.timeoutMs : Math.min(declared, this.limits.maxTimeoutMs);
    this.#lastId = (this.#lastId % (LOAD_ID - 1)) + 1;
    const visit: Visit = { id: this.#lastId, job, timeoutMs, messages: [], deadline: Infinity };
    this.#byId.set(visit.id, visit);
    if (this.line.push(visit) === 1) this.#begin(visit);
    return visit;
  }

  /** The worker has gone on to the next request. */
  leaveLine(visit: Visit): void {
    if (this.line[0] !== visit) return;
    this.line.shift();
    if (this.line.length > 0) this.#begin(this.line[0]);
  }

  remove(visit: Visit): void {
    this.#byId.delete(visit.id);
    this.leaveLine(visit);
  }

  removeAll(): Job[] {
    const visits = [...this.#byId.values()];
    clearTimeout(this.#alarm);
    this.#byId.clear();
    this.line.length = 0;
    return visits.map(({ job }) => job);
  }

  /**
   * Gives up the jobs that wait behind `blocker`. A request cannot be taken out of the pipe, so a stand-in
   * that nobody waits for stays, and only a job that is safe to run twice can go.
   */
  handBack(blocker: number): Job[] {
    const waiting = this.line.filter(
      ({ id, job }) => id !== blocker && job.isOpen && job.request.info.volatility !== 'volatile',
    );
    return waiting.map((visit) => {
      const { job } = visit;
      visit.job = new Job(job.request);
      visit.job.cancel();
      job.beganAt = 0;
      return job;
    });
  }

  setDeadline(visit: Visit, deadline: number): void {
    visit.deadline = deadline;
    if (deadline >= this.#alarmAt) return;
    clearTimeout(this.#alarm);
    this.#alarmAt = deadline;
    this.#alarm = setTimeout(this.#ring, Math.max(1, Math.ceil(deadline - performance.now())));
  }

  #begin(visit: Visit): void {
    visit.job.beganAt = performance.now();
    this.setDeadline(visit, visit.job.beganAt + visit.timeoutMs);
  }

  readonly #ring = (): void => {
    this.#alarmAt = Infinity;
    const now = performance.now();
    for (const visit of [...this.#byId.values()]) {
      const isDue = visit.deadline <= now;
      this.setDeadline(visit, isDue ? Infinity : visit.deadline);
      if (isDue) this.onTimeout(visit);
    }
  };
}
