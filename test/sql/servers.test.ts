import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import t from 'tap';
import { eventually, fixture, startServer, tempDir } from '../support/server.js';
import { checkPipeliningFlag, constantModule, query, runSql, sqlBin, start } from '../support/sql.js';

const modules = [fixture('sql/positions.js')];
const folder = tempDir(t);
const TOKEN = 'a-call-token-of-good-length';
const [open, guarded] = await Promise.all([
  startServer(t, { modules }),
  startServer(t, { modules, listen: `unix:${join(folder, 'udf.sock')}`, args: ['--call-token', TOKEN] }),
]);
const ANSWER = [[{ n: 42 }]];
const SQL = 'SELECT add_one(41) AS n';

t.test('each statement of a session sees what was registered just before it', async (t) => {
  const { child, output, ended } = start(sqlBin, ['--server', open.address, '--format', 'csv']);
  t.teardown(() => child.kill());
  for (const value of [1, 2]) {
    t.matchStrict(await open.cli(['register', constantModule(t, 'latest', value)]), { code: 0 });
    child.stdin.write('SELECT latest(0) AS n;\n');
    await eventually(() => output.stdout.split('\n').length > value * 2 || output.stderr);
  }
  await open.cli(['unregister', 'latest']);
  child.stdin.end('SELECT latest(0)');
  t.matchStrict(await ended, { code: 1, stdout: /^n\n1\nn\n2\n$/, stderr: "Invalid function 'latest'" });
});

t.test('one name on two servers is an error, which a prefix resolves', async (t) => {
  const tokens = ['--token', '', '--token', TOKEN];
  const { code, stderr } = await runSql([
    '--server',
    open.address,
    '--server',
    guarded.address,
    ...tokens,
    '-c',
    SQL,
  ]);
  t.equal(code, 1);
  t.ok(stderr.includes(open.address) && stderr.includes(guarded.address), stderr);
  const prefixed = ['--server', open.address, '--server', `b_=${guarded.address}`, ...tokens];
  t.strictSame(await query(prefixed, 'SELECT b_add_one(add_one(40)) AS n'), ANSWER);
});

t.test('variables stand for flags, and an empty one is unset', async (t) => {
  const env = { FLIGHT_UDF_SERVER: guarded.address, FLIGHT_UDF_TLS: 'false', FLIGHT_UDF_CLUSTER: '' };
  t.matchStrict(await runSql(['-c', SQL], { env }), { code: 1, stderr: /token/ });
  env.FLIGHT_UDF_TOKEN = TOKEN;
  t.strictSame(await query([], SQL, { env }), ANSWER);
  t.notMatch((await runSql(['--help'], { env })).stdout, TOKEN);
});

t.test('batches overlap, unless --no-pipelining is given', async (t) => {
  const { address } = await startServer(t, {
    modules: [fixture('sql/pipeline.js')],
    args: ['--workers', '1'],
  });
  await checkPipeliningFlag(t, ['--server', address]);
});

t.test('a built-in wins over a namesake, with a warning on standard error', async (t) => {
  await open.cli(['register', constantModule(t, 'abs', 0)]);
  t.matchStrict(
    await runSql(['--server', open.address, '--format', 'csv', '-c', 'SELECT abs(-1) AS n; SELECT 2 AS n']),
    {
      code: 0,
      stdout: /^n\n1\nn\n2\n$/,
      stderr: /^warning: .*abs.*\n$/,
    },
  );
});

t.test('TLS with a client certificate', async (t) => {
  const [cert, key] = [join(folder, 'cert.pem'), join(folder, 'key.pem')];
  const request = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test'.split(' ');
  const extensions = ['-addext', 'subjectAltName=IP:127.0.0.1', '-addext', 'basicConstraints=CA:FALSE'];
  execFileSync('openssl', [...request, ...extensions, '-out', cert, '-keyout', key], { stdio: 'ignore' });
  const identity = ['--tls-cert', cert, '--tls-key', key];
  const { address } = await startServer(t, { modules, args: [...identity, '--tls-client-ca', cert] });
  t.strictSame(await query(['--server', address, '--tls-ca', cert, ...identity], SQL), ANSWER);
  t.matchStrict(await runSql(['--server', address, '--tls-ca', cert, '-c', SQL]), {
    code: 1,
    stderr: address,
  });
  t.matchStrict(await runSql(['--server', address, '--tls', '-c', SQL]), { code: 1, stderr: /certificate/ });
});

t.test('wrong flags are refused with the remedy', async (t) => {
  const refusal = async (...flags) => (await runSql(['--server', open.address, ...flags, '-c', SQL])).stderr;
  t.matchStrict(await refusal('--retry-budget', '10'), 'with its unit');
  t.matchStrict(await refusal('--token', 'a', '--token', 'b'), 'one for all, or one for each');
  t.matchStrict(await refusal('--tls-ca', join(folder, 'absent.pem')), 'cannot read --tls-ca');
  t.matchStrict(await refusal('--cluster', 'scheduler'), 'expected HOST:PORT');
});
