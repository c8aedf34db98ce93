// The worker process: `node worker.cjs MEMORY_LIMIT`, with the pipes that protocol/frames.ts names.
import { Socket, type OnReadOpts, type SocketConstructorOpts } from 'node:net';
import { dirname, join } from 'node:path';
import { Worker } from 'node:worker_threads';
import { captureOutput } from './console.js';
import { FrameReader, FromWorker, Pipe } from '../protocol/index.js';
import { Requests } from './requests.js';
import { callThatMade, runningCall, runningState, trackCalls } from './running-call.js';
import { send } from './send.js';

const memoryLimit = Number(process.argv[2]);
const requests = new Requests(memoryLimit);

captureOutput();
new Worker(join(dirname(process.argv[1]), 'watchdog.cjs'), {
  workerData: { runningState, memoryLimit },
  execArgv: [],
  resourceLimits: { maxYoungGenerationSizeMb: 1 },
  stdout: true,
  stderr: true,
}).on('error', (error) => {
  console.error('the watchdog stopped:', error);
  process.exit(1);
});

trackCalls();
process.on('uncaughtException', (error) => requests.reportFault(error, runningCall()));
process.on('unhandledRejection', (reason, promise) => requests.reportFault(reason, callThatMade(promise)));
process.on('exit', () => send({ type: FromWorker.ending, requestId: runningCall()?.id, json: 'exit' }));

const reader: FrameReader = new FrameReader(Infinity, (frame) => {
  if (requests.serve(frame)) reader.retain();
});
const options: SocketConstructorOpts & { onread: OnReadOpts } = {
  fd: Pipe.requests,
  readable: true,
  writable: false,
  onread: { buffer: () => reader.space(), callback: (count) => (reader.filled(count), true) },
};
new Socket(options).resume();
