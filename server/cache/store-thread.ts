// The gateway's end of the cache's thread. Every request is answered, even if the thread dies or hangs.
import { Worker } from 'node:worker_threads';
import { describeThrown, formatDuration } from '../protocol/index.js';
import type { Answers, FaultListener, Request, StoreConfig, ThreadMessage } from './messages.js';

/** A thread that owes an answer and gives none for this long is ended. */
const STALL_MS = 10_000;
const RESTART_PAUSE_MS = 2000;

export class StoreThread {
  #worker: Worker | undefined;
  /** The thread has failed, and a new one may not start yet. */
  #isDown = false;
  #waiting: ((answer: unknown) => void)[] = [];
  #stallTimer: NodeJS.Timeout | undefined;

  constructor(
    private readonly config: StoreConfig,
    private readonly onFault: FaultListener,
  ) {}

  get isStarted(): boolean {
    return this.#worker !== undefined;
  }

  /** Starts the thread if need be. Gives `undefined` if the request failed, and never rejects. */
  ask<Type extends Request['type']>(request: Request & { type: Type }): Promise<Answers[Type] | undefined> {
    if (this.#isDown) return Promise.resolve(undefined);
    return new Promise((resolve) => {
      this.#waiting.push(resolve as (answer: unknown) => void);
      this.#stallTimer ??= setTimeout(
        () => this.#fail(`it gave no answer in ${formatDuration(STALL_MS)}`),
        STALL_MS,
      );
      try {
        (this.#worker ??= this.#start()).postMessage(request);
      } catch (error) {
        this.#fail(describeThrown(error).message);
      }
    });
  }

  /** Waits for the requests that have been made, closes the store, and ends the thread. */
  async stop(): Promise<void> {
    if (this.#worker) await this.ask({ type: 'close' });
    this.#isDown = true;
    void this.#worker?.terminate();
  }

  #start(): Worker {
    return new Worker(new URL('thread.js', import.meta.url), { workerData: this.config, execArgv: [] })
      .on('message', (message: ThreadMessage) => this.#receive(message))
      .on('error', (error) => this.#fail(describeThrown(error).message));
  }

  #receive(message: ThreadMessage): void {
    if ('fault' in message) return this.onFault(message.fault, message.cause);
    this.#waiting.shift()?.(message.answer);
    if (this.#waiting.length > 0) this.#stallTimer?.refresh();
    else this.#stopTimer();
  }

  #fail(cause: string): void {
    if (this.#isDown) return;
    this.#isDown = true;
    this.#stopTimer();
    this.onFault('unusable', cause);
    for (const resolve of this.#waiting.splice(0)) resolve(undefined);
    // A thread that is stuck in a system call ends only when that returns, and two must never share the files.
    void Promise.resolve(this.#worker?.terminate()).then(() => {
      this.#worker = undefined;
      setTimeout(() => (this.#isDown = false), RESTART_PAUSE_MS).unref();
    });
  }

  #stopTimer(): void {
    clearTimeout(this.#stallTimer);
    this.#stallTimer = undefined;
  }
}
