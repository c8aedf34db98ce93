import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { startCluster } from '../support/cluster.js';
import { eventually, fixture, root, tempDir } from '../support/server.js';
import {
  checkPipeliningFlag,
  checkedSum,
  clusterBin,
  constantModule,
  pausePoint,
  query,
  runSql,
  sqlBin,
  start,
} from '../support/sql.js';

const ROWS = 400_000;
const cwd = tempDir(t);
const read = (path) => readFileSync(join(root, path), 'utf8');
const cluster = await startCluster(
  t,
  ['sql/positions.js', 'sql/pausing.js', 'sql/pipeline.js', 'sql/costly.js'].map(fixture),
);
const { alone, clustered, servers, sidecars } = cluster;

const part = (n) =>
  `COPY (SELECT * FROM range(${(n * ROWS) / 8}, ${((n + 1) * ROWS) / 8})) TO 'numbers/${n}.parquet'`;
await query(alone, Array.from({ length: 8 }, (_, n) => part(n)).join(';'), { cwd });
const NUMBERS = `'${cwd}/numbers/*.parquet'`;

async function register(servers, module) {
  for (const { code, stderr } of await Promise.all(
    servers.map((server) => server.cli(['register', module])),
  )) {
    if (code !== 0) throw new Error(stderr);
  }
}

async function rowsServed(server, name) {
  const { functions } = JSON.parse((await server.cli(['status', '--json'])).stdout);
  return functions.find((it) => it.name === name).rows;
}

t.test('each executor calls its own sidecar, and every row goes once', async (t) => {
  const sql = `SELECT sum(add_one(value::INT)) AS total FROM ${NUMBERS}`;
  t.strictSame(await query(clustered, sql), [[{ total: (ROWS * (ROWS + 1)) / 2 }]]);
  const [front, first, second] = await Promise.all(servers.map((server) => rowsServed(server, 'add_one')));
  t.ok(first > 0 && second > 0, `${first} and ${second} rows`);
  t.strictSame([front, first + second], [0, ROWS]);
});

t.test('each task shares repeated arguments, and hidden errors are reported', async (t) => {
  const sql = `SELECT count(refuse_odd(value % 10)) AS n FROM ${NUMBERS}`;
  t.strictSame(await runSql([...clustered, '--format', 'csv', '-c', sql]), {
    code: 0,
    stdout: `n\n${ROWS / 2}\n`,
    stderr: `warning: refuse_odd failed on 200,000 rows, which onError: 'null' made NULL. The first error's class was RangeError\n`,
  });
  const [first, second] = await Promise.all(sidecars.map((server) => rowsServed(server, 'refuse_odd')));
  t.ok(first + second >= 10 && first + second <= 10 * 16, `${first} and ${second} rows`);
  const { stderr } = await runSql([...clustered, '-c', `CREATE TABLE kept AS ${sql}`]);
  t.matchStrict(stderr, /^warning: refuse_odd failed on 200,000 rows/);
});

t.test('the pipelining rule survives both of the planners', async (t) => {
  const explain = `EXPLAIN ANALYZE SELECT sum(add_one(value::INT)) FROM ${NUMBERS} WHERE value < 1000`;
  const plan = async (sql) => JSON.stringify(await query(clustered, sql));
  for (const adaptive of [true, false]) {
    const sql = `SET ballista.planner.adaptive.enabled = ${adaptive}; ${explain}`;
    t.matchStrict(await plan(sql), /PipelineExec[^\\]*remote_rows=1\.?0+\b/, `adaptive: ${adaptive}`);
  }
});

t.test("an executor's batches overlap, unless --no-pipelining is given", (t) =>
  checkPipeliningFlag(t, clustered),
);

t.test('a call in each position gives what one process gives', async (t) => {
  const records = read('client/flight-udf-sql/tests/sql/slt/positions.slt').split('\n\n');
  let declarations = '';
  for (const [create, name] of records
    .map((record) => /^CREATE TABLE (\w+)[^]*/m.exec(record))
    .filter(Boolean)) {
    await query(alone, `${create}; COPY ${name} TO '${name}.parquet'`, { cwd });
    declarations += `CREATE EXTERNAL TABLE ${name} STORED AS PARQUET LOCATION '${name}.parquet';`;
  }
  const cases = records
    .filter((record) => !record.includes('skipif ballista'))
    .map((record) => /^query \S+( rowsort)?\n([^]*)\n----/m.exec(record))
    .filter(Boolean);
  const script = declarations + cases.map(([, , sql]) => sql).join(';\n');
  const [expected, found] = await Promise.all(
    [alone, clustered].map((flags) => query(flags, script, { cwd })),
  );
  t.ok(cases.length > 50, `${cases.length} queries`);
  cases.forEach(([, isUnordered, sql], index) => {
    const rows = (results) =>
      results[index].map((row) => JSON.stringify(row))[isUnordered ? 'toSorted' : 'slice']();
    t.strictSame(rows(found), rows(expected), sql);
  });
});

const flights = join(root, '.cache/datasets/node_modules/vega-datasets/data');
const skip =
  !existsSync(join(flights, 'flights-3m.parquet')) &&
  'the flights data is absent: `npm run demo` installs it';
t.test('the flights query', { skip }, async (t) => {
  await register(servers, join(root, 'examples/flights/functions.ts'));
  const sql = read('examples/flights/tables.sql') + read('examples/flights/queries/1-distance.sql');
  t.strictSame(await query(clustered, sql, { cwd: flights }), [
    [{ flights: 3_000_000, mean_difference_miles: 1.3045 }],
  ]);
  const [first, second] = await Promise.all(
    sidecars.map((server) => rowsServed(server, 'great_circle_miles')),
  );
  t.ok(first > 0 && second > 0, `${first} and ${second} rows`);
});

t.test("a function's error reaches the user", async (t) => {
  t.matchStrict(await runSql([...clustered, '-c', `SELECT sum(hundred_over(value::INT)) FROM ${NUMBERS}`]), {
    code: 1,
    stderr: /^error: [^\\{]*hundred_over[^\\{]*RangeError: zero reached the function[^\\{]*$/,
  });
});

t.test(
  'a function registered later is callable, and a version registered in mid-query stays out',
  async (t) => {
    await register(servers, constantModule(t, 'release', 1));
    const pause = pausePoint(t, 0);
    // The outer call is in a stage that starts only after the pause.
    const sql = `SELECT min(first) AS low, max(first) AS high, release(count(y)::INT) AS last
    FROM (SELECT ${pause.call('value::INT')} AS y, release(value::INT) AS first FROM ${NUMBERS})`;
    const result = query(clustered, sql);
    await pause.reached();
    await register(servers, constantModule(t, 'release', 2));
    writeFileSync(`${pause.file}.resume`, '');
    t.strictSame(await result, [[{ low: 1, high: 1, last: 1 }]]);
    t.strictSame(await query(clustered, sql), [[{ low: 2, high: 2, last: 2 }]]);
  },
);

t.test("a sidecar that lacks the query's version fails it", async (t) => {
  await register([sidecars[1]], constantModule(t, 'uneven', 1));
  await register([cluster.front, sidecars[0]], constantModule(t, 'uneven', 2));
  const { version } = JSON.parse((await cluster.front.cli(['describe', 'uneven', '--json'])).stdout);
  const { code, stdout, stderr } = await runSql([
    ...clustered,
    '-c',
    `SELECT min(uneven(value::INT)) FROM ${NUMBERS}`,
  ]);
  t.strictSame([code, stdout], [1, '']);
  t.ok(stderr.includes(sidecars[1].address) && stderr.includes(version), stderr);
});

t.test('Ctrl-C cancels the job', async (t) => {
  const pause = pausePoint(t, 0);
  const { child, ended } = start(sqlBin, [...clustered, '-c', checkedSum(ROWS, pause.call, NUMBERS).sql]);
  t.teardown(() => writeFileSync(`${pause.file}.resume`, ''));
  await pause.reached();
  child.kill('SIGINT');
  t.matchStrict(await ended, { code: 130, stderr: /^$/ });
  await eventually(() => cluster.scheduler.output.stderr.includes('Job cancelled'));
});

for (const lead of ['SELECT', 'CREATE TABLE kept AS SELECT']) {
  t.test(`Ctrl-C cancels the calls of the running tasks of ${lead}`, async (t) => {
    const hanging = async () => {
      const ask = ({ address }) => query(['--server', address], 'SELECT hanging() AS n');
      return (await Promise.all(sidecars.map(ask))).flat(2).some(({ n }) => n > 0);
    };
    const { child, ended } = start(sqlBin, [
      ...clustered,
      '-c',
      `${lead} sum(hang_from(value, 0)) FROM ${NUMBERS}`,
    ]);
    await eventually(hanging, 'the calls to arrive');
    child.kill('SIGINT');
    t.matchStrict(await ended, { code: 130 });
    await eventually(async () => !(await hanging()), 'the calls to be cancelled');
  });
}

t.test('the answer is exact when an executor is killed in mid-query', async (t) => {
  const pause = pausePoint(t, ROWS / 2);
  const { sql, answer } = checkedSum(ROWS, pause.call, NUMBERS);
  const result = query(clustered, sql);
  const { server } = await pause.reached();
  await cluster.executors[sidecars.findIndex(({ pid }) => pid === server)].stop('SIGKILL');
  t.strictSame(await result, answer);
});

t.test('SIGTERM ends the parts cleanly, and those who miss the scheduler name it', async (t) => {
  const exits = await Promise.all(cluster.executors.map((executor) => executor.stop('SIGTERM')));
  t.strictSame(exits.map(({ code }) => String(code)).sort(), ['0', 'SIGKILL']);
  t.matchStrict(await cluster.scheduler.stop('SIGTERM'), { code: 0 });
  const missing = { code: 1, stderr: `cannot reach the scheduler at ${cluster.scheduler.address}` };
  t.matchStrict(await runSql([...clustered, '-c', 'SELECT 1']), missing);
  const executor = [
    'executor',
    '--scheduler',
    cluster.scheduler.address,
    ...alone,
    '--startup-timeout',
    '200ms',
  ];
  t.matchStrict(await start(clusterBin, executor).ended, missing);
});
