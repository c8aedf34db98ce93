// Workers that load a bundle before it is registered.
import type { Logger } from 'pino';
import type { FunctionInfo } from '../protocol/index.js';
import type { Deployment } from './deployment.js';
import type { PoolLimits } from './limits.js';
import { ServiceError } from './service-error.js';
import { Worker } from './worker.js';

/** How long a loaded trial worker waits for its deployment to become active. */
const WARM_MS = 3000;

export class Trials {
  readonly #workers = new Set<Worker>();

  constructor(
    private readonly limits: PoolLimits,
    private readonly log: Logger,
  ) {}

  run(deployment: Deployment): Promise<FunctionInfo[]> {
    return new Promise((resolve, reject) => {
      const worker: Worker = new Worker(deployment, this.limits, this.log, {
        onLoaded: (outcome) => {
          if (outcome instanceof ServiceError) return reject(outcome);
          setTimeout(() => this.#workers.has(worker) && worker.stop(), WARM_MS).unref();
          resolve(outcome);
        },
        onRoom: () => undefined,
        onHandBack: () => undefined,
        onEnded: () => {
          this.#workers.delete(worker);
          reject(new ServiceError('bad_module', 'the worker was killed while it was loading the module'));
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
