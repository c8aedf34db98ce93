// Ten times the batch size, the functions or the streams must cost no more than ten times the time and memory.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { makeVector } from 'apache-arrow';
import { Stream, connect, serverStatus, toMessages } from '../../test/support/exchange.js';
import { startServer, tempDir } from '../../test/support/server.js';
import { megabytes, milliseconds } from './measure.js';

const USUAL = { rows: 8192, functions: 100, streams: 64 };
const BATCHES_A_STREAM = 60;
/** Allowed beyond proportion, for the noise of one run. */
const SLACK = 1.3;

/** @type {(count: number) => string} */
const moduleOf = (count) => `
  import { scalarFunction, types } from 'flight-udf';
  export default Array.from({ length: ${count} }, (_, n) => scalarFunction({
    name: 'f' + n, args: { x: types.int32 }, returns: types.int32, volatility: 'immutable', row: (x) => x + n }));`;

/** @type {(run: import('./measure.js').Run, job: typeof USUAL) => Promise<{ ms: number, memory: number }>} */
async function cost(run, { rows, functions, streams }) {
  const path = join(tempDir(run), 'functions.js');
  writeFileSync(path, moduleOf(functions));
  const [schema, batch] = toMessages(makeVector(new Int32Array(rows)));
  let server;
  let client;
  // Each stream's share of the batches goes round the functions, so that all of them are loaded and called.
  const caller = async (_, index) => {
    const turns = Math.ceil(functions / streams);
    for (let turn = 0; turn < turns; turn++) {
      const stream = new Stream(client, `f${(index + turn * streams) % functions}`);
      stream.write(schema);
      await stream.nextMessage();
      for (let sent = 0; sent < BATCHES_A_STREAM / turns; sent++) {
        stream.write(batch);
        await stream.nextMessage();
      }
      stream.call.end();
    }
  };
  const ms = await milliseconds(async () => {
    server = await startServer(run, { modules: [path] });
    client = connect(run, server);
    await Promise.all(Array.from({ length: streams }, caller));
  });
  const pids = [server.pid, ...(await serverStatus(client)).workers.map(({ pid }) => pid)];
  const memory = pids.reduce((sum, pid) => sum + megabytes(pid, 'VmHWM'), 0);
  await server.stop();
  return { ms, memory };
}

/** @param {import('./measure.js').Run} run */
export async function scaling(run) {
  const usual = await cost(run, USUAL);
  console.log(
    `  usual  ${JSON.stringify(USUAL)}: ${usual.ms} ms with start-up, ${usual.memory} MB at the peak`,
  );
  for (const [name, amount] of Object.entries(USUAL)) {
    const { ms, memory } = await cost(run, { ...USUAL, [name]: 10 * amount });
    const [time, space] = [ms / usual.ms, memory / usual.memory];
    run.check(
      Math.max(time, space) <= 10 * SLACK,
      `${10 * amount} ${name}: ${time.toFixed(1)} times the time, ${space.toFixed(1)} times the memory`,
    );
  }
}
