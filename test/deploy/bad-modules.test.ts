import t from 'tap';
import { upload } from '../../server/remote/index.js';
import { BUNDLE_HEADER, MAX_BUNDLE_BYTES } from '../../server/protocol/index.js';
import { runCli, startServer, tempDir } from '../support/server.js';
import { IMPORTS, connectTo, contentsOf, declare, failureOf, fileWriter, moduleOf } from './support.js';

const server = await startServer(t);
const admin = connectTo(t, server);
const write = fileWriter(t);
await admin.register(write('good.ts', moduleOf({ kept: 'as it was' })));
const before = contentsOf(server.dataDir);

// Each would replace `kept`, if it got that far.
const replacement = moduleOf({ kept: 'replaced' });
write('addon.node', 'not really');
const cases = {
  'syntax error': [`${replacement}const = 1;`, /syntax error[^]*:3:7: Expected identifier/],
  'missing package': [`${replacement}import 'left-out';`, /Could not resolve "left-out".*npm install/],
  'missing file': [`${replacement}import './gone.js';`, /Could not resolve ".\/gone.js"/],
  'damaged add-on': [`${replacement}require('./addon.node');`, /addon\.node.*ERR_DLOPEN_FAILED/],
  'module by a computed name': [
    `${replacement}require(['.', 'addon', 'node'].join('/'));`,
    /Cannot find module[^]*--include/,
  ],
  throw: [`${replacement}throw new RangeError('no config');`, /RangeError: no config/],
  exit: [`${replacement}process.exit(3);`, /exit.*3/],
  'failing setup': [
    `${replacement}export const f = { ...${declare('f', "''")}, setup() { throw new Error('no model'); } };`,
    /setup of f.*no model/,
  ],
  'nothing exported': ['export const answer = 42;', /no functions?/],
  twins: [
    `${replacement}export const again = ${declare('kept', "''")};`,
    /(two|both|twice).*kept|kept.*(two|both|twice)/,
  ],
  'bad name': [`${IMPORTS}export default ${declare('1st-try', "''")};`, /1st-try.*not a valid function name/],
  'bad declaration': [replacement.replace("'stable'", "'pure'"), /volatility.*pure/],
  'code page': [Buffer.from(moduleOf({ kept: 'caf\xe9' }), 'latin1'), /:2: this line is not UTF-8/],
};

t.test('a bad module is refused with its file and the cause', async (t) => {
  const errors = await Promise.all(
    Object.values(cases).map(([source], index) =>
      failureOf(admin.register(write(`case-${index}.ts`, source))),
    ),
  );
  Object.entries(cases).forEach(([title, [, cause]], index) => {
    t.matchStrict(errors[index].message, `case-${index}.ts`, title);
    t.matchStrict(errors[index].message, cause, title);
  });
});

// No good module is loaded under the short time-out, so a slow machine cannot fail this test.
t.test('so is one that never finishes loading', async (t) => {
  const first = await startServer(t, { modules: [write('good.ts', moduleOf({ kept: 'as it was' }))] });
  await first.stop();
  const stored = contentsOf(first.dataDir);
  const impatient = await startServer(t, { dataDir: first.dataDir, args: ['--load-timeout', '1s'] });
  const error = await failureOf(
    connectTo(t, impatient).register(write('endless.ts', `${replacement}for (;;);`)),
  );
  t.matchStrict(error.message, /endless\.ts: .*(load-timeout|did not (finish|load))/);
  t.strictSame(contentsOf(first.dataDir), stored);
});

t.test('one bad module holds back the others of its command', async (t) => {
  const good = write('first.ts', replacement);
  const { code, stdout, stderr } = await server.cli([
    'register',
    good,
    write('second.ts', "\nthrow new Error('late');"),
  ]);
  t.strictSame([code, stdout], [1, '']);
  t.matchStrict(stderr, /second\.ts.*Error: late[^]*at .*second\.ts:2/);
  t.matchStrict(await failureOf(admin.register([good, write('rival.ts', moduleOf({ kept: 'rival' }))])), {
    message: /first\.ts and .*rival\.ts both export a function named 'kept'/,
  });
  t.matchStrict(await failureOf(admin.register([good, 'absent.ts'])), { message: 'absent.ts: no such file' });
});

t.test('the server checks bundles and requests by itself', async (t) => {
  for (const [bundle, message] of [
    ['export {}', /not a bundle/],
    [BUNDLE_HEADER.replace(/arrow=\d+/, 'arrow=99'), /apache-arrow 99, but this server has/],
    [BUNDLE_HEADER.replace(/sdk=\d+/, 'sdk=99'), /flight-udf 99/],
    [BUNDLE_HEADER.replace(/format=\d+/, 'format=99'), /format 99/],
    [BUNDLE_HEADER.padEnd(MAX_BUNDLE_BYTES + 1), /too large/],
  ]) {
    t.matchStrict(await failureOf(upload(admin.client, Buffer.from(bundle))), { message });
  }
  const register = (version, more) =>
    failureOf(admin.ask('register', { modules: [{ version, source: 'x' }], ...more }));
  t.matchStrict(await register('../admin-token'), { kind: 'bad_input' });
  t.matchStrict(await register('0'.repeat(16)), { kind: 'unknown_version' });
  t.matchStrict(await register('0'.repeat(16), { novelty: true }), { message: 'knows no novelty' });
  t.matchStrict(await failureOf(admin.client.action('flight_udf.register', Buffer.from('{'))), {
    message: 'not JSON',
  });
});

t.test('none of that changed anything', async (t) => {
  t.equal(await admin.call('kept'), 'as it was');
  t.strictSame(contentsOf(server.dataDir), before);
});

t.test("a bundle over the server's message size is refused with its file and the flag", async (t) => {
  const small = await startServer(t, { args: ['--max-message-size', '64KB'] });
  t.matchStrict(await small.cli(['register', write('long.ts', moduleOf({ long: 'x'.repeat(70_000) }))]), {
    code: 1,
    stderr: /long\.ts: the bundle is too large for the server's --max-message-size/,
  });
});

t.test('serve does not start on a bad module', async (t) => {
  const words = [
    'serve',
    '--listen',
    '127.0.0.1:0',
    '--data-dir',
    tempDir(t),
    write('empty.ts', 'export {};'),
  ];
  t.matchStrict(await runCli(words), { code: 1, stderr: /empty\.ts.*no functions?/ });
});
