// 64 streams with every answer checked, while workers are killed and the function is redeployed.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Message, makeVector } from 'apache-arrow';
import { Stream, connect, serverStatus, toMessages } from '../../test/support/exchange.js';
import { startServer, tempDir } from '../../test/support/server.js';
import { descriptors, median, megabytes } from './measure.js';

const STREAMS = 64;
const BATCHES = Array.from({ length: 97 }, (_, n) => {
  const values = Int32Array.from({ length: 1 + n * 84 }, (_, row) => n * 10_000 + row);
  const [schema, batch] = toMessages(makeVector(values));
  return { values, schema, batch };
});

/** @type {(limit: number) => number} */
const random = (limit) => Math.floor(Math.random() * limit);

/** @type {(addend: number) => string} */
const moduleOf = (addend) => `
  import { scalarFunction, types } from 'flight-udf';
  export const add = scalarFunction({ name: 'add_n', args: { x: types.int32 }, returns: types.int32,
    volatility: 'immutable', skipNulls: true, row: (x) => x + ${addend} });`;

/** @param {import('./measure.js').Run} run */
export async function endurance(run) {
  const path = join(tempDir(run), 'add.js');
  writeFileSync(path, moduleOf(0));
  const server = await startServer(run, { modules: [path] });
  const client = connect(run, server);
  const end = Date.now() + run.minutes * 60_000;
  const counts = { batches: 0, rows: 0, wrong: 0, failed: 0, kills: 0, deployments: 0 };
  const addendOfVersion = new Map();
  const samples = [];

  async function oneStream() {
    const oldest = counts.deployments;
    const stream = new Stream(client, 'add_n');
    stream.write(BATCHES[0].schema);
    const schema = Message.decode((await stream.nextMessage()).dataHeader).header();
    const version = schema.metadata.get('flight_udf.version');
    for (let left = 1 + random(200); left > 0 && Date.now() < end; left--) {
      const { values, batch } = BATCHES[random(BATCHES.length)];
      stream.write(batch);
      const { dataBody } = await stream.nextMessage();
      // With no NULLs the values are the whole body.
      const answers = new Int32Array(new Uint8Array(dataBody).buffer, 0, values.length);
      if (!addendOfVersion.has(version)) addendOfVersion.set(version, answers[0] - values[0]);
      const addend = addendOfVersion.get(version);
      if (addend < oldest || addend > counts.deployments + 1) counts.wrong++;
      for (let row = 0; row < values.length; row++) if (answers[row] !== values[row] + addend) counts.wrong++;
      counts.batches++;
      counts.rows += values.length;
    }
    stream.call.end();
  }

  async function killWorker() {
    const { workers } = await serverStatus(client);
    try {
      process.kill(workers[random(workers.length)].pid, 'SIGKILL');
      counts.kills++;
    } catch {
      // It had just retired.
    }
  }

  async function redeploy() {
    writeFileSync(path, moduleOf(counts.deployments + 1));
    const { code, stderr } = await server.cli(['register', path]);
    if (code !== 0) throw new Error(stderr);
    counts.deployments++;
  }

  async function sample() {
    const { workers } = await serverStatus(client);
    const workerMemory = Math.round(Math.max(...workers.map(({ memoryBytes }) => memoryBytes)) / 2 ** 20);
    // Each worker has five pipes, and their number moves with the deployments.
    const own = descriptors(server.pid) - 5 * workers.length;
    samples.push({
      'gateway MB': megabytes(server.pid),
      'largest worker MB': workerMemory,
      descriptors: own,
      workers: workers.length,
    });
  }

  /** @type {(step: () => Promise<void>, pause?: () => number) => Promise<void>} */
  async function repeat(step, pause = () => 0) {
    for (await sleep(pause()); Date.now() < end; await sleep(pause())) {
      await step().catch((error) => counts.failed++ < 5 && console.log(`  ${error.message}`));
    }
  }

  await Promise.all([
    ...Array.from({ length: STREAMS }, () => repeat(oneStream)),
    repeat(killWorker, () => 500 + random(4000)),
    repeat(redeploy, () => 2000 + random(8000)),
    repeat(sample, () => 1000),
  ]);

  run.check(counts.wrong === 0 && counts.failed === 0 && counts.batches > 0, JSON.stringify(counts));
  // The first quarter is the warm-up.
  const quarter = samples.length >> 2;
  for (const key of Object.keys(samples[0])) {
    const [early, late] = [1, 3].map((n) =>
      median(samples.slice(n * quarter, (n + 1) * quarter).map((s) => s[key])),
    );
    run.check(late <= early * 1.15 + 2, `${key}: median ${early} in the second quarter, ${late} in the last`);
  }
}
