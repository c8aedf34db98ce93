// Health, metrics, status and logs.
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import t from 'tap';
import { healthService } from '../../server/remote/client.js';
import { Stream, call, connect, failureOf, ints, toMessages } from '../support/exchange.js';
import { bin, cleanEnv, eventually, fixture, startServer, tempDir } from '../support/server.js';

const modules = [fixture('gateway/basics.ts'), fixture('containment/accidents.js')];
const server = await startServer(t, { modules, args: ['--http', '127.0.0.1:0'] });
const client = connect(t, server);
const get = (path) => fetch(`http://${server.httpAddress}${path}`);

await t.test('a known load is counted exactly', async (t) => {
  const column = ints(1, 2, 3, 4, 5, 6, 7, 8);
  for (let batch = 0; batch < 5; batch++) await call(client, 'add_one', column);
  await call(client, 'null_on_seven', ints(7, 1, 7));
  for (let round = 0; round < 2; round++) await failureOf(call(client, 'fail_on_seven', ints(7)));
  await failureOf(call(client, 'no"such\nfunction', ints(1)));
  await failureOf(call(client, 'exit', ints(1)));
  const text = await eventually(async () => {
    const scraped = await (await get('/metrics')).text();
    return scraped.includes('reason="exit"') && scraped;
  });
  for (const line of [
    'flight_udf_calls_total{function="add_one"} 5',
    'flight_udf_rows_total{function="add_one"} 40',
    `flight_udf_received_bytes_total{function="add_one"} ${5 * toMessages(column)[1].dataBody.length}`,
    'flight_udf_run_seconds_count{function="add_one"} 5',
    'flight_udf_queue_seconds_count{function="add_one"} 5',
    'flight_udf_nulled_rows_total{function="null_on_seven"} 2',
    'flight_udf_rows_total{function="fail_on_seven"} 0',
    'flight_udf_errors_total{function="fail_on_seven",kind="function_error"} 2',
    'flight_udf_errors_total{function="",kind="unknown_function"} 1',
    'flight_udf_worker_restarts_total{function="exit",reason="exit"} 1',
  ]) {
    t.ok(text.split('\n').includes(line), line);
  }
  t.matchStrict(text, /^flight_udf_worker_memory_bytes\{function="add_one",version="\w+"\} \d{8,}$/m);
  t.notMatch(text, /such/);

  const check = spawnSync('promtool', ['check', 'metrics'], { input: text, encoding: 'utf8' });
  const skip = check.error && "promtool is not installed (Debian's prometheus has it)";
  await t.test('promtool accepts the metrics', { skip }, async (t) => t.equal(check.status, 0, check.stderr));

  const { stdout } = await server.cli(['status']);
  t.matchStrict(stdout, /^add_one +\w{16} +5 +40 /m);
  t.matchStrict(stdout, /^fail_on_seven .* 2 function_error$/m);
  const { functions } = JSON.parse((await server.cli(['status', '--json'])).stdout);
  t.matchStrict(
    functions.find(({ name }) => name === 'add_one'),
    { calls: 5, rows: 40 },
  );
});

await t.test("console output carries the function, its version and the caller's query", async (t) => {
  const traceparent = '00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01';
  const stream = new Stream(client, 'chatty', { headers: { 'x-databend-query-id': 'first', traceparent } });
  await stream.send(ints(1)).next();
  stream.write({ ...toMessages(ints(1))[1], appMetadata: Buffer.from('{"queryId":"second"}') });
  await stream.next();
  stream.call.end();
  const lines = () => server.logs.filter((line) => line.function === 'chatty');
  await eventually(() => lines().length === 4);
  const tags = { version: /^\w{12}/, traceparent };
  t.matchStrict(lines(), [
    { ...tags, queryId: 'first', level: 'info', msg: 'before \u001b[31m\n{"msg":"forged"}' },
    { ...tags, queryId: 'first', level: 'warn', msg: 'after' },
    { ...tags, queryId: 'second' },
    { ...tags, queryId: 'second' },
  ]);
});

await t.test('a failure is logged without the values that its message quotes', async (t) => {
  server.logs.length = 0;
  t.matchStrict((await failureOf(call(client, 'fail_on_seven', ints(987_654_007)))).message, '987654007');
  const line = await eventually(() => server.logs.find(({ msg }) => msg === 'call failed'));
  t.matchStrict(line, { function: 'fail_on_seven', errorClass: 'RangeError', row: 0, stack: /basics\.ts/ });
  t.notMatch(JSON.stringify(server.logs), '987654007');
});

await t.test('the text log spells out control characters', async (t) => {
  const args = [
    'serve',
    '--listen',
    '127.0.0.1:0',
    '--data-dir',
    tempDir(t),
    '--log-format',
    'text',
    modules[0],
  ];
  const child = spawn(process.execPath, [bin, ...args], { env: cleanEnv() });
  t.teardown(() => (child.kill(), once(child, 'close')));
  let text = '';
  child.stdout.on('data', (chunk) => (text += chunk));
  const [, address] = await eventually(() => /INFO {2}listening .*address="(.+?)"/.exec(text));
  await call(connect(t, { address }), 'chatty', ints(1));
  await eventually(() => text.includes('after'));
  t.matchStrict(text, 'before \\u001b[31m\n    {"msg":"forged"}  version=');
});

await t.test('health, from serving through draining to gone', async (t) => {
  t.strictSame(
    [(await get('/livez')).status, (await get('/readyz')).status, (await get('/')).status],
    [200, 200, 404],
  );
  t.matchStrict(await server.cli(['health']), { code: 0, stdout: /is serving/ });
  const { path, requestSerialize, responseDeserialize } = healthService.Watch;
  const seen = [];
  client
    .makeServerStreamRequest(path, requestSerialize, responseDeserialize, {})
    .on('data', ({ status }) => seen.push(status));
  const running = new Stream(client, 'until_aborted').send(ints(1));
  await eventually(() => server.logs.some(({ msg }) => msg === 'waiting'));
  const stopped = server.stop();
  await eventually(() => seen.length === 2);
  t.strictSame(seen, [1, 2]);
  t.strictSame([(await get('/livez')).status, (await get('/readyz')).status], [200, 503]);
  running.call.cancel();
  await stopped;
  t.matchStrict(await server.cli(['health']), { code: 1, stderr: server.address });
});
