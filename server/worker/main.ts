// The worker: a child process that hosts one bundle version and evaluates its functions on batches. The pool
// starts it as `node worker.cjs MEMORY_LIMIT`, with the pipes that protocol/frames.ts names.
//
// A batch comes in through pipe.ts and requests.ts, is evaluated by the binding of its kind of function
// (scalar/), and is answered through reply.ts.
import { dirname, join } from 'node:path';
import { Worker } from 'node:worker_threads';
import { FromWorker } from '../protocol/index.js';
import { batchThatMade, cells, runningBatch, trackBatches } from './batch.js';
import { captureOutput } from './console.js';
import { receive, send } from './pipe.js';
import { Requests } from './requests.js';

const memoryLimit = Number(process.argv[2]);
const requests = new Requests(memoryLimit);

captureOutput();
new Worker(join(dirname(process.argv[1]), 'watchdog.cjs'), {
  workerData: { cells, memoryLimit },
  execArgv: [],
  resourceLimits: { maxYoungGenerationSizeMb: 1 },
  stdout: true,
  stderr: true,
}).on('error', (error) => {
  console.error('the watchdog stopped:', error);
  process.exit(1);
});

trackBatches();
process.on('uncaughtException', (error) => requests.reportUncaught(error, runningBatch()));
process.on('unhandledRejection', (reason, promise) =>
  requests.reportUncaught(reason, batchThatMade(promise)),
);
process.on('exit', () =>
  send({ type: FromWorker.ending, requestId: runningBatch()?.requestId, json: 'exit' }),
);

receive((frame) => requests.serve(frame));
