// One child process and its pipes. It knows nothing of batches.
import { spawn, type ChildProcess } from 'node:child_process';
import type { Socket } from 'node:net';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import type { Logger } from 'pino';
import { FrameReader, Pipe, encodeFrame } from '../protocol/index.js';
import type { BundleFolder, Deployment, OutgoingFrame, WatchdogReport } from '../protocol/index.js';
import type { PoolLimits } from './limits.js';
import { withoutWritePrivilege } from './read-only-files.js';
import type { ProcessHandle, ProcessListener } from './worker.js';

const WORKER_PROGRAM = fileURLToPath(new URL('../worker.cjs', import.meta.url));
const MEGABYTE = 1 << 20;
const RAW_OUTPUT_BYTES_A_SECOND = 64 * 1024;
/** How long after an exit the pipes may stay open, held by a process that the function started. */
const PIPE_CLOSE_WAIT_MS = 500;

/**
 * V8 flags for the gateway and the workers. Node 20 has no middle-tier compiler, and by default needs several
 * thousand batches to optimise the code that runs once a batch. Later versions have no such flag.
 */
export const WARM_UP_FLAGS: readonly string[] = process.versions.v8.startsWith('11.')
  ? ['--interrupt-budget=10000']
  : [];

function nodeFlags(memoryBytes: number): string[] {
  const megabytes = Math.floor(memoryBytes / MEGABYTE);
  // A batch's short-lived values should die young, and V8 should collect before the watchdog has to act.
  const semiSpace = Math.min(16, Math.max(1, Math.floor(megabytes / 32)));
  return [
    `--max-semi-space-size=${semiSpace}`,
    `--max-old-space-size=${Math.ceil(megabytes * 0.7)}`,
    ...WARM_UP_FLAGS,
  ];
}

/** Starts the worker program with a deployment's environment. A failure to start is reported as an exit. */
export class WorkerProcess implements ProcessHandle {
  #child: ChildProcess | undefined;
  #requests: Socket | undefined;
  #watchdog: Socket | undefined;
  #heapExhausted = false;
  #error: Error | undefined;
  #exited = false;
  /** What was sent while the bundle's folder was being prepared. Absent once that is over. */
  #unsent: OutgoingFrame[] | undefined;
  #releaseFolder: (() => void) | undefined;

  constructor(
    deployment: Deployment,
    private readonly limits: PoolLimits,
    private readonly log: Logger,
    private readonly listener: ProcessListener,
  ) {
    if (deployment.folder) void this.#startInFolder(deployment, deployment.folder);
    else this.#tryToStart(deployment);
  }

  get pid(): number | undefined {
    return this.#child?.pid;
  }

  send(frame: OutgoingFrame): void {
    if (this.#unsent) return void this.#unsent.push(frame);
    const pipe = this.#requests;
    if (!pipe?.writable) return;
    pipe.cork();
    for (const piece of encodeFrame(frame)) pipe.write(piece);
    pipe.uncork();
  }

  withdraw(upTo: number): void {
    if (this.#watchdog?.writable) this.#watchdog.write(`${upTo}\n`);
  }

  kill(): void {
    if (this.#unsent) {
      this.#unsent = undefined;
      process.nextTick(() => this.#end(null, 'SIGKILL'));
    }
    if (this.#exited || this.pid === undefined) return;
    try {
      process.kill(-this.pid, 'SIGKILL');
    } catch {
      // Its whole group has already gone.
    }
  }

  async #startInFolder(deployment: Deployment, folder: BundleFolder): Promise<void> {
    const unsent: OutgoingFrame[] = (this.#unsent = []);
    const fail = (error: Error): void => {
      this.#error ??= error;
      this.listener.onDamaged();
      this.kill();
    };
    const release = await folder.use(fail).catch(fail);
    if (!release) return;
    if (this.#unsent !== unsent) return release();
    this.#unsent = undefined;
    this.#releaseFolder = release;
    this.#tryToStart(deployment);
    for (const frame of unsent) this.send(frame);
  }

  #tryToStart(deployment: Deployment): void {
    try {
      this.#start(deployment);
    } catch (error) {
      this.#error = error as Error;
      process.nextTick(() => this.#end(null, null));
    }
  }

  #start({ env, folder, bundlePath }: Deployment): void {
    const { workerMemoryBytes, maxMessageBytes, maxRows } = this.limits;
    const [program, ...args] = [
      ...(folder ? withoutWritePrivilege([process.execPath, WORKER_PROGRAM, bundlePath]) : []),
      process.execPath,
      ...nodeFlags(workerMemoryBytes),
      WORKER_PROGRAM,
      String(workerMemoryBytes),
    ];
    // A group of its own: Ctrl-C must not reach it while the server drains, and a kill takes its children too.
    const child = spawn(program, args, {
      env,
      cwd: folder?.workingDirectory,
      detached: true,
      stdio: ['ignore', 'pipe', 'pipe', 'pipe', 'pipe', 'pipe'],
    });
    this.#child = child;
    child.on('error', (error) => (this.#error ??= error));
    child.on('close', (code, signal) => this.#end(code, signal));
    if (child.pid === undefined) return;

    const pipes = child.stdio as unknown as Socket[];
    for (const pipe of pipes.slice(1)) pipe.on('error', () => undefined); // the exit says why
    child.on('exit', () => {
      this.kill();
      this.#exited = true;
      setTimeout(() => pipes.slice(1).forEach((pipe) => pipe.destroy()), PIPE_CLOSE_WAIT_MS).unref();
    });
    this.#requests = pipes[Pipe.requests].resume();
    // A frame about a slice may hold two numbers for each row.
    const maxFrameBytes = maxMessageBytes + 8 * maxRows + MEGABYTE;
    const reader = new FrameReader(maxFrameBytes, (frame) => this.listener.onFrame(frame));
    pipes[Pipe.replies].on('data', (chunk: Buffer) => this.#guarded(() => reader.push(chunk)));
    this.#watchdog = pipes[Pipe.watchdog];
    createInterface(this.#watchdog)
      .on('error', () => undefined)
      .on('line', (line) =>
        this.#guarded(() => this.listener.onWatchdogReport(JSON.parse(line) as WatchdogReport)),
      );
    this.#logRawOutput(pipes[1], 'stdout');
    this.#logRawOutput(pipes[2], 'stderr');
  }

  #guarded(read: () => void): void {
    if (this.#error) return;
    try {
      read();
    } catch (error) {
      this.#error = error as Error;
      this.kill();
    }
  }

  /** What bypasses the worker's console: native code, child processes, V8's last words. */
  #logRawOutput(pipe: Socket, source: string): void {
    let secondBegan = 0;
    let allowance = 0;
    pipe.setEncoding('utf8').on('data', (text: string) => {
      this.#heapExhausted ||= /^FATAL ERROR: .* out of memory/m.test(text);
      if (Date.now() - secondBegan >= 1000)
        [secondBegan, allowance] = [Date.now(), RAW_OUTPUT_BYTES_A_SECOND];
      if (allowance <= 0) return;
      this.log.info({ source }, text.slice(0, allowance).trimEnd());
      allowance -= text.length + 256; // a log line has a cost of its own
      if (allowance <= 0) this.log.warn({ source }, 'output is being thinned to 64KB a second');
    });
  }

  #end(code: number | null, signal: NodeJS.Signals | null): void {
    this.#releaseFolder?.();
    this.listener.onExit({ code, signal, heapExhausted: this.#heapExhausted, error: this.#error });
  }
}
