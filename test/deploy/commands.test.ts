import { spawn } from 'node:child_process';
import t from 'tap';
import { createProgram } from '../../server/cli/commands/index.js';
import { bin, cleanEnv, eventually, runCli, startServer, tempDir } from '../support/server.js';
import { IMPORTS, connectTo, contentsOf, declare, failureOf, fileWriter, moduleOf } from './support.js';

t.setTimeout(600_000);

const server = await startServer(t);
const admin = connectTo(t, server);
const write = fileWriter(t);
const json = async (words) => JSON.parse((await server.cli([...words, '--json'])).stdout);

t.test('register, list, describe and call', async (t) => {
  const path = write(
    'add.ts',
    `${IMPORTS}export const add = scalarFunction({
      name: 'add_up', description: 'Adds.\\n\\x1b[2JTwo numbers.', volatility: 'immutable', skipNulls: true,
      args: { a: types.int32, b: types.int32 }, returns: types.int64, row: (a: number, b: number) => a + b,
    });`,
  );
  const [{ version, status }] = await json(['register', path]);
  t.equal(status, 'added');
  t.matchStrict(await json(['list']), [{ name: 'add_up', version, volatility: 'immutable' }]);

  const { stdout } = await server.cli(['describe', 'add_up']);
  for (const fact of [/INT.*INT.*BIGINT/, 'immutable', version, 'Adds.', '\\u001b[2JTwo numbers.'])
    t.matchStrict(stdout, fact);
  t.strictSame(await server.cli(['call', 'add_up', '44', '-2']), { code: 0, stdout: '42\n', stderr: '' });

  const before = contentsOf(server.dataDir);
  t.matchStrict(await server.cli(['register', path]), { code: 0, stdout: `add_up  ${version}  unchanged` });
  t.strictSame(contentsOf(server.dataDir), before, 'the same code again changes nothing');
});

t.test('describe --for prints the CREATE FUNCTION statement', async (t) => {
  const [risingWave, databend] = await Promise.all([
    server.cli(['describe', 'add_up', '--for', 'risingwave', '--link', 'udf:8815']),
    server.cli(['describe', 'add_up', '--for', 'databend']),
  ]);
  t.matchStrict(
    risingWave.stdout,
    /^CREATE FUNCTION add_up\(INT\w*, INT\w*\) RETURNS BIGINT AS 'add_up@risingwave' USING LINK 'http:\/\/udf:8815';\n$/,
  );
  t.matchStrict(
    databend.stdout,
    /^CREATE FUNCTION add_up\(INT.*\) RETURNS .* LANGUAGE \w+ HANDLER = 'add_up@databend'/,
  );
  t.matchStrict(databend.stdout, `ADDRESS = 'http://${server.address}';`);
});

t.test('each rollback goes one version further back', async (t) => {
  const versions = [];
  for (const text of ['one', 'two', 'three']) {
    const [{ version }] = await admin.register(write('steps.ts', moduleOf({ step: text, sibling: text })));
    versions.push(version);
  }
  t.matchStrict(await server.cli(['rollback', 'step']), {
    code: 0,
    stdout: versions[1],
    stderr: 'sibling stays on',
  });
  t.strictSame([await admin.call('step'), await admin.call('sibling')], ['two', 'three']);
  t.matchStrict(await json(['versions', 'step']), [
    { version: versions[1], status: 'active', active: true, by: 'admin' },
    { version: versions[0], status: 'previous' },
    { version: versions[2], status: 'rolled back' },
  ]);

  await admin.ask('rollback', { functions: [{ name: 'step' }] });
  t.equal(await admin.call('step'), 'one');
  t.matchStrict(
    await failureOf(admin.ask('rollback', { functions: [{ name: 'sibling' }, { name: 'step' }] })),
    {
      message: "'step' has no earlier version",
    },
  );
  t.equal(await admin.call('sibling'), 'three', 'several names roll back together or not at all');

  t.equal((await server.cli(['rollback', 'step', '--to', versions[2]])).code, 0);
  t.equal(await admin.call('step'), 'three');
  t.ok(await admin.client.getFlightInfo(['step', versions[0]]), 'a replaced version still resolves');
});

t.test('unregister removes one name, and the history tells who did', async (t) => {
  const { version } = await admin.ask('describe', { name: 'step' });
  t.matchStrict(await server.cli(['unregister', 'step']), { code: 0, stdout: 'removed' });
  t.strictSame(await admin.names(), ['add_up', 'sibling']);
  t.matchStrict(await failureOf(admin.client.getFlightInfo(['step', version])), { kind: 'unknown_function' });
  t.matchStrict(await server.cli(['unregister', 'step']), {
    code: 1,
    stdout: /^$/,
    stderr: "no function is named 'step'",
  });

  const history = await json(['history', 'step']);
  t.strictSame(
    history.map(({ action }) => action),
    [...Array(3).fill('register'), ...Array(3).fill('rollback'), 'unregister'],
  );
  t.matchStrict(history.at(-1), {
    by: 'admin',
    user: /.@./,
    at: /^\d{4}-/,
    functions: [{ name: 'step', from: version }],
  });

  await admin.ask('rollback', { functions: [{ name: 'step' }] });
  t.equal(await admin.call('step'), 'three', 'a rollback undoes it');
});

t.test('a changed signature needs its flag, and holds back the whole module', async (t) => {
  const path = write(
    'typed.ts',
    `${IMPORTS}export default [${declare('fresh', "'x'")}, ${declare('sibling', '7', 'types.int32')}];`,
  );
  t.matchStrict(
    await server.cli(['register', path], { env: { FLIGHT_UDF_ALLOW_SIGNATURE_CHANGE: 'false' } }),
    {
      code: 1,
      stderr: /typed\.ts.*'sibling'.*Utf8.*Int32.*--allow-signature-change/,
    },
  );
  t.notOk((await admin.names()).includes('fresh'));
  t.equal(
    (await server.cli(['register', path], { env: { FLIGHT_UDF_ALLOW_SIGNATURE_CHANGE: '1' } })).code,
    0,
  );
  t.equal(await admin.call('sibling'), 7);
});

t.test('names that SQL would misread get a warning', async (t) => {
  const names = ['myFunction', 'list_sum', 'select', '__proto__', 'constructor'];
  const path = write('names.ts', `${IMPORTS}export default [${names.map((name) => declare(name, "'x'"))}];`);
  const { code, stderr } = await server.cli(['register', path]);
  t.equal(code, 0);
  t.matchStrict(stderr.trim().split('\n').sort(), [
    /list_sum .*built-in/,
    /myFunction .*quoted/,
    /select .*quoted/,
  ]);
  t.equal(stderr.match(/warning/g).length, 3);
  t.equal(await admin.call('__proto__'), 'x');
});

t.test('register --watch follows imports, and outlives a mistake', async (t) => {
  write('watched/text.ts', "export default 'first';");
  const path = write(
    'watched/main.ts',
    `${IMPORTS}import text from './text';\nexport default ${declare('watched', 'text')};`,
  );
  const env = cleanEnv({ FLIGHT_UDF_SERVER: server.address, FLIGHT_UDF_DATA_DIR: server.dataDir });
  const child = spawn(process.execPath, [bin, 'register', path, '--watch'], { env });
  t.teardown(() => child.kill());
  let stderr = '';
  child.stderr.on('data', (chunk) => (stderr += chunk));
  const gives = (text) => eventually(async () => (await admin.call('watched').catch(String)) === text, text);

  await gives('first');
  write('watched/text.ts', 'export default (;');
  await eventually(() => stderr.includes('text.ts:1'));
  t.equal(await admin.call('watched'), 'first');
  write('watched/text.ts', "export default 'second';");
  t.ok(await gives('second'));
});

t.test('register --watch tries again for a late package and a late server', async (t) => {
  const path = write(
    'late/main.ts',
    `${IMPORTS}import text from 'late';\nexport default ${declare('late', 'text')};`,
  );
  const [dataDir, listen] = [tempDir(t), `unix:${tempDir(t)}/socket`];
  const env = cleanEnv({ FLIGHT_UDF_SERVER: listen, FLIGHT_UDF_DATA_DIR: dataDir });
  const child = spawn(process.execPath, [bin, 'register', path, '--watch'], { env });
  t.teardown(() => child.kill());
  let printed = '';
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (chunk) => (printed += chunk));

  await eventually(() => printed.includes('Could not resolve "late"'));
  write('late/node_modules/late/index.js', "module.exports = 'at last';");
  await eventually(() => printed.includes('cannot reach the server'));
  const late = await startServer(t, { dataDir, listen });
  await eventually(() => printed.includes('added'));
  t.equal(await connectTo(t, late).call('late'), 'at last');
});

t.test('every flag has a variable, and every help has examples', async (t) => {
  const withSubcommands = (command) => [command, ...command.commands.flatMap(withSubcommands)];
  for (const command of (await createProgram()).commands.flatMap(withSubcommands)) {
    let help = '';
    command.configureOutput({ writeOut: (text) => (help += text) }).outputHelp();
    t.matchStrict(help, /Examples:\n.*flight-udf /, command.name());
    t.equal(help.split(/env:\s+FLIGHT_UDF_/).length - 1, command.options.length, command.name());
  }
});

t.test('a server that is not there is named', async (t) => {
  const address = `unix:${write('empty/file', '')}.sock`;
  t.matchStrict(await runCli(['list', '--server', address]), {
    code: 1,
    stderr: `cannot reach the server at ${address}`,
  });
  t.matchStrict(await runCli(['list', '--server', 'nonsense']), { code: 1, stderr: 'HOST:PORT' });
});
