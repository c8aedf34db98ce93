// The author's own code and files, on a server that cannot see them.
import { spawn } from 'node:child_process';
import { mkdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { IMPORTS, connectTo, failureOf } from '../deploy/support.js';
import { bin, cleanEnv, eventually, startServer, tempDir } from '../support/server.js';
import { bundleOf, deploy, linkTo, moduleWith, pathsOf, project, recipe, writeFiles } from './support.js';

const server = await startServer(t);
const admin = connectTo(t, server);
const FS = "import { readFileSync, readdirSync } from 'node:fs'; import { dirname, join } from 'node:path';";

t.test("no name of the author's collides with the bundle's own", async (t) => {
  const names =
    `URL require Object Symbol globalThis String Error Promise module exports __name __defProp __require
    __commonJS __toESM __place __placeOf createRequire fileURLToPath loaded named __dirname`.split(/\s+/);
  const top = `import sep from './sep.cjs';\n${names.map((name) => `const ${name} = '${name}';`).join(' ')}`;
  const row = `[${names}, sep, new (class Inner { self = Inner })().constructor.name].join()`;
  const files = { 'sep.cjs': "module.exports = require('path').sep;" };
  for (const [name, more] of [
    ['alone', ''],
    ['placed', 'void import.meta.url.length;'],
  ]) {
    await deploy(admin, project(t, { ...files, 'f.ts': moduleWith(name, top + more, row) }), 'f.ts');
    t.equal(await admin.call(name, ''), [...names, '/', 'Inner'].join(), name);
  }
  const unnamed = `${IMPORTS}const __name = () => 'mine';
    export default scalarFunction({ name: 'unnamed', args: {}, returns: types.utf8, volatility: 'stable', row() { return __name(); } });`;
  await deploy(admin, project(t, { 'f.ts': unnamed }), 'f.ts');
  t.equal(await admin.call('unnamed'), 'mine');
});

t.test('a row does not pay for naming its inner functions, and its classes keep their names', async (t) => {
  const many = Array.from({ length: 40 }, (_, index) => `class C${index} {}`).join('');
  const row = `{ const inRow = () => {}; class Inner { static self = Inner; } const Other = class {};
    return [atLoad.name, inRow.name, Inner.name, Other.name].join(); }`;
  for (const classes of ['', many]) {
    const top = `const atLoad = () => {}; export const Inner = 1, Other = 2; ${classes}`;
    await deploy(admin, project(t, { 'f.ts': moduleWith('naming', top, row) }), 'f.ts');
    t.equal(await admin.call('naming', ''), 'atLoad,,Inner,Other');
  }
});

t.test('a module that needs no file is one file, whatever its comments say', async (t) => {
  const top = `${FS} // import.meta.url, __dirname and './notes.txt'`;
  const folder = project(t, {
    'f.ts': moduleWith('f', top, "readFileSync('/etc/hostname', 'utf8')"),
    'notes.txt': '',
  });
  t.type((await bundleOf(join(folder, 'f.ts'))).code, Buffer);
});

t.test('each source file knows its own place', async (t) => {
  const files = {
    'package.json': '{}',
    'src/f.ts': moduleWith(
      'places',
      `${FS} import { readFile } from 'node:fs/promises'; import * as a from './a é/a'; import b from '../lib/b.cjs';`,
      `[a.url, a.folder, a.file, await a.load('./late.mjs'), b.data, b.load('./plugin.js'), b.up,
        await readFile('tables/rates.csv', 'utf8'), readFileSync(join(process.cwd(), 'tables', 'fees.csv')),
        readFileSync(join(import.meta.dirname, 'words', s + '.txt')), (await import(\`./locales/\${s}.ts\`)).default].join()`,
    ),
    'src/a é/a.ts': `#!/usr/bin/env node\n${FS}
      export const url: string = readFileSync(new URL('./one.txt', import.meta.url), 'utf8');
      export const folder = readFileSync(join(import.meta.dirname, 'two.txt'), 'utf8');
      export const file = import.meta.filename.split('/').slice(-3).join('/');
      export const load = async (/* é */ name: string) => (await import(name)).default;
      export const known = './late.mjs';`,
    'src/a é/one.txt': 'one',
    'src/a é/two.txt': linkTo('../../elsewhere/two.txt'),
    'elsewhere/two.txt': 'two',
    'src/a é/late.mjs': "export { default } from './later.mjs';",
    'src/a é/later.mjs': "export default 'late';",
    'lib/b.cjs': `const fs = require('fs'); exports.data = fs.readFileSync(__dirname + '/data/three.bin', 'utf8');
      exports.load = (name) => require(name); exports.plugins = ['./plugin.js'];
      exports.up = fs.readFileSync(require.resolve('../four.dat'), 'utf8');`,
    'lib/data/three.bin': 'three',
    'lib/plugin.js': "module.exports = 'plugin';",
    'four.dat': 'four',
    'tables/rates.csv': 'rates',
    'tables/fees.csv': 'fees',
    'tables/unused.csv': '',
    'src/words/no.txt': 'hei',
    'src/words/up': linkTo('../..'),
    'src/locales/no.ts': "export default 'norsk' as string;",
  };
  const elsewhere = await bundleOf(join(writeFiles(tempDir(t), files), 'src/f.ts'));
  const bundle = await deploy(admin, project(t, files), 'src/f.ts');
  t.equal(
    await admin.call('places', 'no'),
    'one,two,src/a é/a.ts,late,three,plugin,four,rates,fees,hei,norsk',
  );
  t.notOk(pathsOf(bundle).some((path) => /unused|\.ts$/.test(path)));
  t.equal(bundle.version, elsewhere.version, 'the version is the same in another folder');
});

t.test('threads and child processes run files of their own', async (t) => {
  const top = `import { Worker } from 'node:worker_threads'; import { execFileSync } from 'node:child_process';
    import { once } from 'node:events'; import { join } from 'node:path';`;
  const row = `(await once(new Worker(new URL('./jobs/thread.mjs', import.meta.url)), 'message')) + ',' +
    execFileSync(process.execPath, [join(import.meta.dirname, 'jobs/child.cjs')])`;
  const files = {
    'f.ts': moduleWith('jobs', top, row),
    'jobs/thread.mjs': `import { parentPort } from 'node:worker_threads'; import { Utf8 } from 'apache-arrow';
      import word from './word.cjs'; parentPort.postMessage(word + new Utf8());`,
    'jobs/child.cjs': "process.stdout.write(require('./word.cjs'));",
    'jobs/word.cjs': "module.exports = require('fs').readFileSync(__dirname + '/word.txt', 'utf8');",
    'jobs/word.txt': 'job',
  };
  await deploy(admin, project(t, files), 'f.ts');
  t.equal(await admin.call('jobs', ''), 'jobUtf8,job');
});

t.test('a module can be the script of its own thread', async (t) => {
  const top = `import { Worker, isMainThread, parentPort } from 'node:worker_threads'; import { once } from 'node:events';
    if (!isMainThread) parentPort.postMessage(typeof scalarFunction);`;
  const row = "(await once(new Worker(new URL(import.meta.url)), 'message'))[0]";
  await deploy(admin, project(t, { 'f.mjs': moduleWith('itself', top, row) }), 'f.mjs');
  t.equal(await admin.call('itself', ''), 'function');
});

t.test('a file that is imported both by a fixed and by a computed name runs once', async (t) => {
  const files = {
    'f.ts': moduleWith(
      'once',
      "import { seen } from './state.mjs';",
      '(await import(`./${s}.mjs`), seen.join())',
    ),
    'state.mjs': 'export const seen = [];',
    'plugin.mjs': "import { seen } from './state.mjs'; seen.push('plugin');",
    'node_modules/other/broken.mjs': 'not code at all',
  };
  await deploy(admin, project(t, files), 'f.ts');
  t.equal(await admin.call('once', 'plugin'), 'plugin');
});

const PRIVATE = {
  '.env': 'A=1',
  '.env.local': 'A=1',
  '.npmrc': '',
  '.git/config.json': '',
  id_ed25519: '',
  'tls.key': '',
  'account.json': JSON.stringify({ key: ['-----BEGIN', 'PRIVATE KEY-----\nAAAA'].join(' ') }),
  'store/registry.json': '{}',
  'store/bundles/a.json': '',
};
const privateIn = (folder) =>
  Object.fromEntries(Object.entries(PRIVATE).map(([path, text]) => [folder + path, text]));

t.test('nothing private ships, unless it is named', async (t) => {
  const top = `${FS} const here = import.meta.dirname;`;
  const row = `[join(here, s), join(here, s, s), join(process.cwd(), s), join(here, 'data', s), join(here, s + '.json'),
    join(here, '.env'), '.env.local', './.git/config.json', readdirSync(import.meta.dirname)].map((path) => readFileSync(path)).join()`;
  const files = {
    ...privateIn(''),
    ...privateIn('data/'),
    ...privateIn('more/'),
    'more/link': linkTo('../.env'),
  };
  const folder = project(t, {
    ...files,
    'f.ts': moduleWith('f', top, row),
    'data/a.csv': '',
    'more/b.csv': '',
    'notes.md': '',
  });
  const bundle = await bundleOf(join(folder, 'f.ts'), {
    include: [join(folder, 'more'), join(folder, 'more/tls.key')],
  });
  t.strictSame(pathsOf(bundle), ['data/a.csv', 'f.ts.mjs', 'more/b.csv', 'more/tls.key']);
  t.matchStrict(bundle.warnings.join('\n'), /\/\.env looks private, so it was left out.*--include/);
  t.matchStrict(bundle.warnings.join('\n'), /f\.ts lists a folder, and will see only what ships/);
});

t.test("a folder ships if a constant names it, and so do Zarr's hidden files", async (t) => {
  const top = `${FS} import { existsSync } from 'node:fs'; const JOINED = 'joined', SPELLED = 'spelled/geo', UNUSED = 'unused';`;
  const row = `[existsSync(join(JOINED, s + '.csv')), existsSync(\`\${SPELLED}/\${s}.csv\`), UNUSED,
    readFileSync(join(import.meta.dirname, 'array', s))].join()`;
  const shipped = ['array/.zarray', 'array/0.0', 'joined/a.csv', 'spelled/geo/a.csv'];
  const files = [...shipped, 'array/.0.0.swp', 'unused/a.csv'].map((path) => [path, '']);
  const folder = project(t, { 'f.ts': moduleWith('f', top, row), ...Object.fromEntries(files) });
  const { stdout } = await server.cli(['register', 'f.ts', '--dry-run'], { cwd: folder });
  t.strictSame(
    files.flatMap(([path]) => (stdout.includes(path) ? path : [])),
    shipped,
  );
});

t.test('paths that start at the working directory, or that another file spells out, ship', async (t) => {
  const top = `${FS} import { existsSync, appendFileSync } from 'node:fs'; import { ROOT, FILE } from './paths';`;
  const row = `[readdirSync('listed'), existsSync(\`./gaps/\${s}.csv\`), readFileSync('VERSION', 'utf8'), readFileSync(join(ROOT, 'rooted', s)),
    readFileSync(new URL(FILE, import.meta.url)), readFileSync(new URL(\`./\${s}.json\`, import.meta.url)),
    (await import(\`dates/locale/\${s}.js\`)).default, readdirSync(s + 'ne'), s || appendFileSync('calls.log', s)].join()`;
  const folder = project(t, {
    'src/f.ts': moduleWith('spelled', top, row),
    'src/paths.ts':
      "import { join } from 'node:path'; export const ROOT = join(import.meta.dirname, '..'), FILE = './x.csv';",
    ...Object.fromEntries(
      ['listed/a', 'listed/b', 'gaps/no.csv', 'src/test/deep.json', 'calls.log'].map((path) => [path, '']),
    ),
    VERSION: '7',
    'rooted/no': 'rooted',
    'src/x.csv': 'x',
    'src/no.json': 'json',
    'node_modules/dates/locale/no.js': "module.exports = 'norsk';",
  });
  mkdirSync(join(folder, 'none'));
  const cli = (...words) => server.cli(['register', 'src/f.ts', ...words], { cwd: folder });
  const [dry, real] = await Promise.all([cli('--dry-run'), cli('--include', 'none')]);
  t.matchStrict(dry.stdout, 'VERSION', 'without a package.json too');
  t.notMatch(dry.stdout, /deep\.json|calls\.log/);
  t.matchStrict(real, { code: 0, stderr: /src\/f\.ts builds a path that may mean src\/no\.json, so/ });
  t.equal(await admin.call('spelled', 'no'), 'a,b,true,7,rooted,x,json,norsk,.keep,no');

  const lister = project(t, {
    'f.ts': moduleWith('f', `${FS} const here = import.meta.dirname;`, 'readdirSync(here).join()'),
  });
  t.matchStrict((await bundleOf(join(lister, 'f.ts'))).warnings, [/lists a folder/]);
});

t.test('no folder ships for a text that is no path, or that is only written to', async (t) => {
  const row = `[Promise.resolve('a'), [s].join('b'), new URL(\`c/\${s}\`, 'https://example.com'), fs.writeFileSync(\`./d/\${s}\`, s),
    readdirSync('e'), readdirSync(join(import.meta.dirname, 'f'))]`;
  const strays = Object.fromEntries(
    [...'abcdef'].flatMap((name) => [
      [`${name}/x`, ''],
      [`${name}/.x.swp`, ''],
    ]),
  );
  const folder = project(t, { ...strays, 'f.ts': moduleWith('f', `${FS} import fs from 'node:fs';`, row) });
  t.strictSame(pathsOf(await bundleOf(join(folder, 'f.ts'))), ['e/x', 'f.ts.mjs', 'f/x']);
});

t.test('a pattern in an import compiles nothing private', async (t) => {
  const files = {
    'f.cjs': `const { scalarFunction, types } = require('flight-udf');
      module.exports = scalarFunction({ name: 'pattern', args: { s: types.utf8 }, returns: types.utf8, volatility: 'stable',
        row: (s) => require(\`./data/\${s}.json\`) });`,
    'data/a.json': '"a"',
    'data/credentials.json': '"hidden"',
  };
  await deploy(admin, project(t, files), 'f.cjs');
  t.equal(await admin.call('pattern', 'a'), 'a');
  t.matchStrict((await failureOf(admin.call('pattern', 'credentials'))).message, 'Cannot find module');
});

t.test('--include ships what only the running code knows, and an error asks for it', async (t) => {
  const folder = project(t, {
    'src/f.ts': moduleWith('reads', FS, "readFileSync(s, 'utf8')"),
    'src/early.ts': moduleWith('early', `${FS} readFileSync(process.env.TABLE);`, 's'),
    'data/big.csv': 'x'.repeat(300_000),
    'data/deep/a.csv': 'a',
  });
  const cli = (...words) => server.cli(['register', ...words], { cwd: folder });
  const [early, absent, dry] = await Promise.all([
    cli('src/early.ts', '--env', 'TABLE=data/deep/a.csv'),
    cli('src/f.ts', '--include', 'nowhere'),
    cli('src/f.ts', '--include', 'data', '--dry-run'),
  ]);
  t.matchStrict(early, { code: 1, stderr: /ENOENT.*data\/deep\/a\.csv.*--include/ });
  t.matchStrict(absent, { code: 1, stderr: '--include nowhere: no such file' });
  t.matchStrict(
    dry.stdout,
    /^ +293KB {2}data\/big\.csv\n.*src\/f\.ts\.mjs\n +1B {2}data\/deep\/a\.csv\nf\.ts: would ship 3 files, 29\d/,
  );
  t.notOk((await admin.names()).includes('reads'), 'a dry run registers nothing');

  t.matchStrict(
    (await cli('src/f.ts', '--include', 'data')).stdout,
    /shipped 3 files, 29[\d.]+KB \(uploaded 3 files, 29/,
  );
  writeFiles(folder, { 'data/deep/a.csv': 'edited' });
  t.matchStrict(
    (await cli('src/f.ts', '--include', 'data')).stdout,
    /shipped 3 files, .* \(uploaded 1 file, \d+B\)/,
  );
  const served = await startServer(t, {
    modules: [join(folder, 'src/f.ts')],
    args: ['--include', join(folder, 'data')],
  });
  rmSync(folder, { recursive: true });
  t.equal(await admin.call('reads', 'data/deep/a.csv'), 'edited');
  t.equal(await connectTo(t, served).call('reads', '../data/deep/a.csv'), 'edited', 'serve takes it too');
  t.matchStrict((await failureOf(admin.call('reads', 'data/other.csv'))).message, /ENOENT.*--include/);
});

t.test('a copy of a shipped file can be written to after a chmod', async (t) => {
  const top = `${FS} import * as fs from 'node:fs'; const db = new URL('./db.txt', import.meta.url);`;
  const row = `{ fs.copyFileSync(db, s); const before = fs.statSync(s).mode & 0o200;
    fs.chmodSync(s, 0o600); fs.appendFileSync(s, 'b'); return before + readFileSync(s, 'utf8'); }`;
  await deploy(admin, project(t, { 'f.ts': moduleWith('copies', top, row), 'db.txt': 'a' }), 'f.ts');
  t.equal(await admin.call('copies', join(tempDir(t), 'copy')), '0ab');
});

t.test('--watch sees shipped files change and appear', async (t) => {
  const row = 'readdirSync(s).map((name) => readFileSync(join(s, name))).join()';
  const folder = project(t, { 'f.ts': moduleWith('watched', FS, row), 'data/deep/a': 'a' });
  const words = [
    'register',
    'f.ts',
    '--include',
    'data',
    '--watch',
    '--server',
    server.address,
    '--data-dir',
    server.dataDir,
  ];
  const child = spawn(process.execPath, [bin, ...words], { cwd: folder, env: cleanEnv(), stdio: 'ignore' });
  t.teardown(() => child.kill());
  for (const [files, answer] of [
    [{}, 'a'],
    [{ 'data/deep/a': 'A' }, 'A'],
    [{ 'data/deep/b': 'b' }, 'A,b'],
  ]) {
    writeFiles(folder, files);
    t.ok(
      await eventually(async () => (await admin.call('watched', 'data/deep').catch(String)) === answer),
      answer,
    );
  }
});

t.test('the recipe for a look-up file works after a restart', async (t) => {
  const folder = project(t, {
    'countries.ts': recipe('countries.ts'),
    'countries.csv': 'NO,Norway\r\nPE,Peru\r\n',
  });
  const first = await startServer(t, { modules: [join(folder, 'countries.ts')] });
  await first.stop();
  rmSync(folder, { recursive: true });
  const second = connectTo(t, await startServer(t, { dataDir: first.dataDir }));
  t.strictSame(
    [await second.call('country_name', 'PE'), await second.call('country_name', 'XX')],
    ['Peru', null],
  );
});
