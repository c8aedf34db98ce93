// Workers that load a bundle before it is registered.
import { UdfError, type Deployment, type FunctionInfo } from '../protocol/index.js';
import { Worker, type WorkerParts } from './worker.js';

/** How long a loaded trial worker waits for its deployment to become active. */
const WARM_MS = 3000;

/** Runs each trial in a worker of its own, outside the cap on workers. */
export class TrialWorkers {
  readonly #workers = new Set<Worker>();

  constructor(private readonly parts: WorkerParts) {}

  /** Resolves with the bundle's functions, or rejects with why it did not load. */
  run(deployment: Deployment): Promise<FunctionInfo[]> {
    return new Promise((resolve, reject) => {
      const worker: Worker = new Worker(deployment, this.parts, {
        onLoaded: (outcome) => {
          if (outcome instanceof UdfError) return reject(outcome);
          setTimeout(() => this.#workers.has(worker) && worker.stop(), WARM_MS).unref();
          resolve(outcome);
        },
        onRoom: () => undefined,
        onCut: (batch) => batch,
        onHandBack: () => undefined,
        onEnded: () => {
          this.#workers.delete(worker);
          reject(new UdfError('bad_module', 'the worker was killed while it was loading the module'));
        },
      });
      this.#workers.add(worker);
    });
  }

  /** Gives up the loaded worker for this deployment, if there is one. */
  take({ version, settingsId }: Deployment): Worker | undefined {
    for (const worker of this.#workers) {
      const { deployment, state } = worker;
      if (state !== 'ready' || deployment.version !== version || deployment.settingsId !== settingsId)
        continue;
      this.#workers.delete(worker);
      return worker;
    }
    return undefined;
  }

  close(): void {
    for (const worker of this.#workers) worker.stop();
  }
}
