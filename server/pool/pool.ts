// All workers of all bundles: the overall cap, who gets a place under it, and who has been idle too long.
import type { Logger } from 'pino';
import { ToWorker, type Dialect, type FunctionInfo } from '../protocol/index.js';
import type { CallContext } from './call-context.js';
import type { Deployment } from './deployment.js';
import { Job, type JobRequest } from './job.js';
import type { PoolLimits } from './limits.js';
import { ServiceError } from './service-error.js';
import { Trials } from './trials.js';
import { WorkerGroup, type GroupHost } from './worker-group.js';
import { Worker, type WorkerLoss, type WorkerState } from './worker.js';

export interface WorkerStatus {
  readonly pid: number | undefined;
  readonly version: string;
  readonly state: WorkerState;
  readonly batches: number;
  readonly memoryBytes: number;
}

export type BatchRequest = Omit<JobRequest, 'frame'> & {
  readonly header: Uint8Array;
  readonly body: readonly Uint8Array[];
};

const SWEEP_MS = 250;
const REPLACED_IDLE_MS = 2000;
const SPARE_IDLE_MS = 60_000;
/** When more bundles are busy than there may be workers, each keeps its place at least this long. */
const TURN_MS = 1000;

export class Pool {
  /** Hears of each worker that was lost to an accident. */
  onLoss: (loss: WorkerLoss) => void = () => undefined;
  /** In the order in which they last got a worker. */
  readonly #groups = new Map<string, WorkerGroup>();
  readonly #trials: Trials;
  readonly #sweeper = setInterval(() => this.#sweep(), SWEEP_MS).unref();
  #active = new Set<string>();
  #closed = false;

  constructor(
    readonly limits: PoolLimits,
    private readonly log: Logger,
  ) {
    this.#trials = new Trials(limits, log);
  }

  /** Loads a bundle in a worker of its own, which stays warm if the deployment then becomes active. */
  inspect(deployment: Deployment): Promise<FunctionInfo[]> {
    return this.#trials.run(deployment);
  }

  async describe(deployment: Deployment, name: string, dialect: Dialect): Promise<FunctionInfo> {
    const frame = { type: ToWorker.describe, json: { name, dialect } };
    const note = await this.#ask(deployment, {
      info: { name },
      frame,
      pack: (frame) => Buffer.from(JSON.stringify((frame as { json?: unknown }).json)),
    });
    return JSON.parse(note.toString()) as FunctionInfo;
  }

  /** Checks an input schema against the function, and gives the reply's schema. */
  bind(deployment: Deployment, context: CallContext): Promise<Buffer> {
    const request = { info: context.target, frame: { type: ToWorker.bind }, context };
    return this.#ask(deployment, { ...request, pack: ({ header }) => Buffer.from(header) });
  }

  /** The job may settle before this returns. */
  evaluate(deployment: Deployment, request: BatchRequest): Job {
    const { info, context, dictionaries, trace, pack, onSettled, header, body } = request;
    const frame = { type: ToWorker.batch, header, body };
    return this.#submit(deployment, { info, frame, context, dictionaries, trace, pack, onSettled });
  }

  /** The deployments that new calls get. The workers of any other go soon after their last batch. */
  setActive(deployments: readonly Deployment[]): void {
    this.#active = new Set(deployments.map(({ version }) => version));
    for (const deployment of deployments) {
      this.#groups.get(deployment.version)?.configure(deployment);
      const warm = this.#trials.take(deployment);
      if (!warm) continue;
      const group = this.#group(deployment);
      if (group.serving.length === 0 && this.#workers().length < this.limits.maxWorkers) group.adopt(warm);
      else warm.stop();
    }
  }

  status(): { workers: WorkerStatus[]; queued: number } {
    const workers = this.#workers().map(({ process, deployment, state, jobCount }) => ({
      pid: process.pid,
      version: deployment.version,
      state,
      batches: jobCount,
      memoryBytes: process.report.residentBytes,
    }));
    return { workers, queued: [...this.#groups.values()].reduce((sum, group) => sum + group.queued, 0) };
  }

  close(): void {
    this.#closed = true;
    clearInterval(this.#sweeper);
    this.#trials.close();
    for (const worker of this.#workers()) worker.stop();
  }

  #ask(deployment: Deployment, request: Omit<JobRequest, 'onSettled'>): Promise<Buffer> {
    return new Promise((resolve, reject) => {
      this.#submit(deployment, {
        ...request,
        onSettled: (outcome) => (outcome instanceof ServiceError ? reject(outcome) : resolve(outcome[0])),
      });
    });
  }

  #submit(deployment: Deployment, request: JobRequest): Job {
    const job = new Job(request);
    const group = this.#group(deployment);
    group.configure(deployment);
    group.submit(job);
    return job;
  }

  #group(deployment: Deployment): WorkerGroup {
    let group = this.#groups.get(deployment.version);
    if (!group)
      this.#groups.set(deployment.version, (group = new WorkerGroup(deployment, this.limits, this.#host)));
    return group;
  }

  #workers(): Worker[] {
    return [...this.#groups.values()].flatMap((group) => [...group.workers]);
  }

  readonly #host: GroupHost = {
    startWorker: (group) => {
      if (this.#closed) return undefined;
      const free = this.limits.maxWorkers - this.#workers().length;
      if (free <= (group.isStarved ? 0 : this.#reservedPlaces())) {
        if (group.isStarved) this.#makeRoom();
        return undefined;
      }
      this.#groups.delete(group.deployment.version);
      this.#groups.set(group.deployment.version, group);
      return new Worker(group.deployment, this.limits, this.log, group);
    },
    onWorkerEnded: (loss) => {
      if (loss) this.onLoss(loss);
      this.#dispatchAll();
    },
  };

  /** Places kept for bundles that have no worker, so that their first call need not wait for a slow batch. */
  #reservedPlaces(): number {
    const cold = [...this.#active].filter((version) => !this.#groups.get(version)?.serving.length).length;
    return Math.min(cold, Math.ceil(this.limits.maxWorkers / 4));
  }

  /** Retires one worker for each starved bundle: an idle one, else a spare one, else one whose turn is over. */
  #makeRoom(): void {
    const groups = [...this.#groups.values()];
    const workers = this.#workers();
    const leaving = workers.filter(({ isServing, jobCount }) => !isServing && jobCount === 0);
    const wanted = groups.filter((group) => group.isStarved).length - leaving.length;
    const retiring = workers.filter(({ state }) => state === 'retiring').length;
    const now = performance.now();
    const candidates = groups.flatMap((group) =>
      group.serving
        .filter(({ state }) => state === 'ready')
        .map((worker, index) => {
          const idle = worker.jobCount === 0 && group.queued === 0;
          const due = index > 0 || now - worker.readyAt >= TURN_MS;
          return { worker, idle, due, spare: index > 0 };
        })
        .filter(({ idle, due }) => idle || due),
    );
    candidates.sort(
      (a, b) => +b.idle - +a.idle || +b.spare - +a.spare || a.worker.idleSince - b.worker.idleSince,
    );
    candidates.slice(0, Math.max(wanted, 0)).forEach(({ worker, idle }, index) => {
      if (idle || index < wanted - retiring) worker.retire();
    });
  }

  #dispatchAll(): void {
    const groups = [...this.#groups.values()];
    for (const group of groups.filter(({ isStarved }) => isStarved)) group.dispatch();
    for (const group of groups) group.dispatch();
  }

  #sweep(): void {
    const now = performance.now();
    for (const [version, group] of this.#groups) {
      group.serving.forEach((worker, index) => {
        const most = !this.#active.has(version) ? REPLACED_IDLE_MS : index > 0 ? SPARE_IDLE_MS : Infinity;
        const idleMs = worker.state === 'ready' && worker.jobCount === 0 ? now - worker.idleSince : 0;
        if (idleMs >= Math.min(most, this.limits.idleTimeoutMs)) worker.retire();
      });
      if (group.isUnused && !this.#active.has(version)) this.#groups.delete(version);
    }
    this.#dispatchAll();
  }
}
