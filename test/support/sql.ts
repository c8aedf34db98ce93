// Runs the real `flight-udf-sql` and `flight-udf-cluster` programs, which `cargo build` must have built.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { cleanEnv, eventually, root, tempDir } from './server.js';

const program = (name) => join(root, 'client/target/debug', name);
export const sqlBin = program('flight-udf-sql');
export const clusterBin = program('flight-udf-cluster');

/** Starts a program. `ended` resolves with `{ code, stdout, stderr }`, and `output` fills meanwhile. */
export function start(bin, args, { env, cwd } = {}) {
  const child = spawn(bin, args, { env: cleanEnv(env), cwd });
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr'])
    child[name].setEncoding('utf8').on('data', (text) => (output[name] += text));
  const ended = once(child, 'close').then(([code, signal]) => ({ code: code ?? signal, ...output }));
  return { child, output, ended };
}

export function runSql(args, { input, ...options } = {}) {
  const { child, ended } = start(sqlBin, args, options);
  child.stdin.end(input);
  return ended;
}

/** Runs statements that must succeed, and resolves with the rows of each result. */
export async function query(args, sql, options) {
  const { code, stdout, stderr } = await runSql([...args, '--format', 'json', '-c', sql], options);
  if (code !== 0) throw new Error(`flight-udf-sql exited with ${code}: ${stderr}`);
  return stdout.split('\n').slice(0, -1).map(JSON.parse);
}

/** Starts a scheduler or an executor, which is killed when the test `t` ends. */
export async function startClusterPart(t, args) {
  const env = { TMPDIR: tempDir(t), FLIGHT_UDF_LOG: 'info' };
  const { child, output, ended } = start(clusterBin, args, { env });
  const stop = (signal = 'SIGKILL') => (child.kill(signal), ended);
  t.teardown(() => stop());
  const failed = ended.then(({ code, stderr }) =>
    Promise.reject(new Error(`${args[0]} exited with ${code}: ${stderr}`)),
  );
  const [line] = await Promise.race([once(createInterface(child.stdout), 'line'), failed]);
  return { address: JSON.parse(line).address, output, stop };
}

/**
 * A place where `add_one_pausing` (fixtures/sql/pausing.js) stops, once, so that a test acts in mid-query
 * whatever the machine's speed. `reached` resolves with the `{ worker, server }` process ids.
 */
export function pausePoint(t, atValue) {
  const file = join(tempDir(t), 'paused');
  const read = () => existsSync(file) && readFileSync(file, 'utf8');
  return {
    call: (argument) => `add_one_pausing(${argument}, ${atValue}, '${file}')`,
    file,
    reached: async () => JSON.parse(await eventually(read, 'the query to reach its pause', 500_000)),
  };
}

/** A query over `rows` rows that notices a lost, repeated or misplaced one, and its right answer. */
export function checkedSum(rows, call, source = `range(${rows})`) {
  return {
    sql: `SELECT count(*) AS n, sum(y)::VARCHAR AS total, count(*) FILTER (WHERE y <> x + 1::INT) AS wrong
      FROM (SELECT x, ${call('x')} AS y FROM (SELECT value::INT AS x FROM ${source}))`,
    answer: [[{ n: rows, total: String((BigInt(rows) * BigInt(rows + 1)) / 2n), wrong: 0 }]],
  };
}

/** Counts the batches that one partition has in flight. Each server needs fixtures/sql/pipeline.js and one worker. */
export async function checkPipeliningFlag(t, args) {
  const numbers = join(tempDir(t), 'numbers.csv');
  writeFileSync(numbers, ['value', ...Array(200).keys()].join('\n'));
  const greatest = (call) => `SET datafusion.execution.batch_size = 10;
    SET datafusion.execution.target_partitions = 1;
    SELECT max(${call}) AS n FROM '${numbers}'`;
  // `meet` answers no batch until a second one has arrived.
  t.strictSame((await query(args, greatest('meet(value, 1, 2)'))).at(-1), [{ n: 199 }]);
  t.strictSame((await query([...args, '--no-pipelining'], greatest('overlap(value)'))).at(-1), [{ n: 1 }]);
}

/** Writes a module whose function `name(x)` always gives `value`, and returns its path. */
export function constantModule(t, name, value) {
  const path = join(tempDir(t), `${name}.js`);
  const declaration = `name: '${name}', args: { x: types.int32 }, returns: types.int32, volatility: 'stable'`;
  writeFileSync(
    path,
    `import { scalarFunction, types } from 'flight-udf';
    export default scalarFunction({ ${declaration}, row: () => ${value} });`,
  );
  return path;
}
