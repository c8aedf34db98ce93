import t from 'tap';
import { parseEnvFile, readSettings } from '../../server/cli/env-file.js';
import { startServer } from '../support/server.js';
import { IMPORTS, adminToken, connectTo, declare, failureOf, fileWriter, secretReader } from './support.js';

const write = fileWriter(t);

t.test('env files are read as people write and save them', async (t) => {
  const text = `# comment\n\nexport A=1\nB = two words # note\nURL=http://h/?a=b#c\nEMPTY=\nQ="l1\\n\\"é\\" # $x"\nPEM='a\nb\\n'\nA=last`;
  const expected = {
    A: 'last',
    B: 'two words',
    URL: 'http://h/?a=b#c',
    EMPTY: '',
    Q: 'l1\n"é" # $x',
    PEM: 'a\nb\\n',
  };
  const windows = `\uFEFF${text.replaceAll('\n', '\r\n')}\r\n`;
  for (const saved of [
    text,
    windows,
    Buffer.from(windows, 'utf16le'),
    Buffer.from(windows, 'utf16le').swap16(),
  ]) {
    t.strictSame(readSettings([write('clés d’accès.env', saved)], []), expected);
  }
  t.matchStrict(readSettings([write('.env', text)], ['A=flag=wins']), { A: 'flag=wins', B: 'two words' });
});

t.test('a line that cannot be read is named by its number alone', async (t) => {
  for (const line of ['hunter2', 'KEY: hunter2', 'KEY="hunter2', 'KEY="hunter"2', '=hunter2', 'hunter/2=']) {
    t.throws(() => parseEnvFile(`A=1\n${line}\nB=2\n`, '.env'), { message: /^\.env:2: (?!.*hunter)/ }, line);
  }
  t.throws(
    () => readSettings([write('old.env', Buffer.from('A=1\nB=caf\xe9', 'latin1'))], []),
    /old\.env:2: .*not UTF-8/,
  );
});

t.test('on a server', async (t) => {
  const env = { SERVER_ONLY: 'x', FLIGHT_UDF_CALL_TOKEN: 'the-call-token' };
  const server = await startServer(t, { env, args: ['--log-level', 'debug'] });
  const admin = connectTo(t, server);
  const shown = [];
  const cli = async (...words) => (shown.push(await server.cli(words)), shown.at(-1));
  const [first, second] = ['1:', '2:'].map((label) =>
    write(`v${label[0]}.ts`, secretReader(['ours', 'ours_too'], label)),
  );

  t.test('a worker has its own settings and nothing else', async (t) => {
    await cli(
      'register',
      first,
      '--env-file',
      write('a b.env', Buffer.from('\uFEFFSECRET=hush-a\r\n', 'utf16le')),
    );
    await admin.register(
      write('theirs.ts', `${IMPORTS}export default ${declare('theirs', 'JSON.stringify(process.env)')}`),
      {
        env: { constructor: 'kept' },
      },
    );
    t.equal(await admin.call('ours'), '1:hush-a');
    const names = Object.keys(JSON.parse(await admin.call('theirs')));
    t.strictSame(
      names.filter((name) => name !== '__CF_USER_TEXT_ENCODING'),
      ['constructor'],
    );
  });

  t.test('new settings keep the version, apply at once, and roll back', async (t) => {
    const { version } = await admin.ask('describe', { name: 'ours' });
    t.matchStrict(await cli('register', first, '--env', 'SECRET=hush-b'), {
      stdout: `${version}  settings changed`,
    });
    t.equal(await admin.call('ours'), '1:hush-b');
    t.matchStrict(await admin.register(first, { env: { SECRET: 'hush-b' } }), [{ status: 'unchanged' }]);
    await admin.ask('rollback', { functions: [{ name: 'ours' }] });
    t.strictSame([await admin.call('ours'), await admin.call('ours_too')], ['1:hush-a', '1:hush-a']);
  });

  t.test('new code has the settings that it is given', async (t) => {
    t.matchStrict(await cli('register', second), { code: 0, stderr: 'had settings, and now none' });
    t.equal(await admin.call('ours'), '2:undefined');
    await admin.ask('rollback', { functions: [{ name: 'ours' }, { name: 'ours_too' }] });
    t.equal(await admin.call('ours'), '1:hush-a');
    await cli('register', second, '--keep-env-of', 'ours');
    t.equal(await admin.call('ours'), '2:hush-a');
  });

  t.test('settings that would change the worker are refused', async (t) => {
    for (const [env, message] of [
      [{ NODE_OPTIONS: '--max-old-space-size=1' }, 'NODE_OPTIONS is refused'],
      [{ A: 'hush\0' }, 'NUL'],
      [{ A: 'hush'.repeat(20_000) }, 'over the limit'],
      [{ A: ['hush'] }, 'env is not valid'],
    ]) {
      shown.push((await failureOf(admin.register(first, { env }))).message);
      t.matchStrict(shown.at(-1), message);
    }
  });

  t.test('secrets are neither listed nor logged', async (t) => {
    for (const action of ['functions', 'history', 'status']) shown.push(await admin.ask(action));
    for (const action of ['describe', 'versions']) shown.push(await admin.ask(action, { name: 'ours' }));
    shown.push((await admin.client.listFlights()).map(({ schema }) => schema.toString('latin1')));
    await cli('versions', 'ours');
    await server.stop();
    t.notMatch(
      JSON.stringify([shown, server.logs]),
      new RegExp(`hush|SECRET|the-call-token|${adminToken(server)}`),
    );
  });

  t.test('serve MODULE keeps the settings over a restart and an edit', async (t) => {
    write('v2.ts', secretReader(['ours'], '3:'));
    const restarted = await startServer(t, { dataDir: server.dataDir, modules: [second] });
    t.equal(await connectTo(t, restarted).call('ours'), '3:hush-a');
  });
});
