// Bundles of format 2 in the data folder and under workers. uploads.test.ts has their way there.
import { spawnSync } from 'node:child_process';
import * as fs from 'node:fs';
import { dirname, join } from 'node:path';
import t from 'tap';
import { currentPlatform, encodeManifest, readWanted, sha256Of } from '../../server/protocol/index.js';
import { activate, unregister } from '../../server/registry/index.js';
import { readStamps } from '../../server/registry/file-stamps.js';
import { eventually, fixture, startServer, tempDir } from '../support/server.js';
import { author, openRegistry, releaseOf } from './bare-registry.js';
import {
  MB,
  deploy,
  folderBundle,
  namesIn,
  noise,
  pathsFor,
  pathsUnder,
  storedPath,
} from './folder-support.js';
import { IMPORTS, connectTo, declare, failureOf, fileWriter } from './support.js';

t.setTimeout(600_000);

const DAY_MS = 24 * 60 * 60 * 1000;

/** Changes a file's first byte, and leaves its size, mode and mtime as they were. */
function spoil(path) {
  const { mode } = fs.statSync(path);
  const times = `${path}.times`;
  spawnSync('touch', ['-r', path, times]);
  fs.chmodSync(path, 0o600);
  fs.writeFileSync(path, '!', { flag: 'r+' });
  fs.chmodSync(path, mode);
  spawnSync('touch', ['-r', times, path]);
  fs.rmSync(times);
}

async function store(registry, bundle, name = 'f') {
  await registry.uploadFolder(bundle.manifest, author, (wanted) => readWanted(bundle, wanted));
  const release = releaseOf(registry.deploymentOf(bundle.version, {}), [name]);
  await registry.change('register', author, (draft) => activate(draft, [release], {}));
  await registry.forgetUploads([bundle.version]);
}

const LINKED_PROJECT = {
  workingDirectory: 'app',
  files: {
    'app/table.csv': 'a,b',
    'app/empty': '',
    'app/tool': '#!/bin/sh\necho ran',
    'node_modules/.pnpm/pkg@1/node_modules/pkg/index.js': 'module.exports = "linked"',
  },
  executables: ['app/tool'],
  links: [{ path: 'node_modules/pkg', target: 'node_modules/.pnpm/pkg@1/node_modules/pkg' }],
};
const USE_PROJECT =
  "[read('table.csv'), read('empty'), require('pkg'), require('child_process').execFileSync('./tool')]";

// Never write this fixture again: it stands for the folders that users already have.
t.test('a folder with bundles of format 2 opens, with its versions', async (t) => {
  const dataDir = tempDir(t);
  fs.cpSync(fixture('deploy/bundle-format-2'), dataDir, { recursive: true });
  const stamps = await readStamps(join(dataDir, 'checked-files.json'));
  t.strictSame([...stamps.keys()].sort(), namesIn(dataDir, 'bundles/files'));
  const admin = connectTo(t, await startServer(t, { dataDir }));
  t.equal(await admin.call('old_greeting'), 'hello, second');
  await admin.ask('rollback', { functions: [{ name: 'old_greeting' }] });
  t.equal(await admin.call('old_greeting'), 'hello, first');
});

t.test('`serve MODULE` takes such a bundle, and `register` says when it repairs one', async (t) => {
  const write = fileWriter(t);
  write('text.txt', 'beside it');
  const body = declare('f', "readFileSync(new URL('./text.txt', import.meta.url), 'utf8')");
  const path = write('f.ts', `${IMPORTS}import { readFileSync } from 'node:fs';\nexport default ${body};`);
  const server = await startServer(t, { modules: [path] });
  t.equal(await connectTo(t, server).call('f'), 'beside it');
  spoil(storedPath(server.dataDir, 'beside it'));
  t.matchStrict(await server.cli(['register', path]), { code: 0, stdout: /^f +\w{16} +repaired$/m });
  t.equal(await connectTo(t, server).call('f'), 'beside it');
});

t.test('a version runs as a real folder, and so does a backup that kept no links or modes', async (t) => {
  const server = await startServer(t);
  const admin = connectTo(t, server);
  await deploy(admin, folderBundle({ ...LINKED_PROJECT, label: 'one' }));
  await deploy(admin, folderBundle({ ...LINKED_PROJECT, label: 'two' }));
  t.equal(await admin.call('f', USE_PROJECT), 'a,b,,linked,ran\n');

  const dataDir = tempDir(t);
  for (const path of pathsUnder(server.dataDir).filter((path) => /^(registry\.json|bundles\/)/.test(path))) {
    fs.mkdirSync(dirname(join(dataDir, path)), { recursive: true });
    fs.writeFileSync(join(dataDir, path), fs.readFileSync(join(server.dataDir, path)));
  }
  const restored = connectTo(t, await startServer(t, { dataDir }));
  t.equal(await restored.call('f', USE_PROJECT), 'a,b,,linked,ran\n');
  await restored.ask('rollback', { functions: [{ name: 'f' }] });
  t.equal(await restored.call('f', `label + ${USE_PROJECT}`), 'onea,b,,linked,ran\n');
  t.equal(fs.statSync(storedPath(dataDir, 'a,b')).mode & 0o777, 0o400, 'its files are read-only again');
});

const hasOtherDisk = fs.existsSync('/dev/shm') && fs.statSync('/dev/shm').dev !== fs.statSync(tempDir(t)).dev;

t.test(
  'where no hard link can be made, files are copied',
  { skip: !hasOtherDisk && 'there is no /dev/shm' },
  async (t) => {
    const [dataDir, elsewhere] = [tempDir(t), fs.mkdtempSync('/dev/shm/flight-udf-')];
    t.teardown(() => fs.rmSync(elsewhere, { recursive: true }));
    fs.symlinkSync(elsewhere, join(dataDir, 'unpacked'));
    const admin = connectTo(t, await startServer(t, { dataDir }));
    await deploy(admin, folderBundle(LINKED_PROJECT));
    t.equal(
      await admin.call('f', "[read('table.csv'), require('pkg'), fs.statSync('table.csv').nlink]"),
      'a,b,linked,1',
    );
    await admin.call('f', "fs.chmodSync('table.csv', 0o600), fs.writeFileSync('table.csv', 'c,d')");
    await failureOf(admin.call('f', 'process.exit()'));
    t.equal(await admin.call('f', "read('table.csv')"), 'a,b', 'the next worker gets a new copy');
  },
);

t.test('nothing resolves from above the bundle', async (t) => {
  const write = fileWriter(t);
  const project = dirname(write('package.json', '{"type": "module"}'));
  for (const name of ['above', '@scope/above', 'both'])
    write(`node_modules/${name}/index.js`, 'module.exports = "above"');
  const admin = connectTo(t, await startServer(t, { dataDir: join(project, '.flight-udf') }));
  const files = {
    'plain.js': 'module.exports = "plain"',
    'node_modules/both/index.js': 'module.exports = "own"',
  };
  await deploy(admin, folderBundle({ files }));
  t.equal(await admin.call('f', "[require('./plain.js'), require('both')]"), 'plain,own');
  for (const name of ['above', 'above/index.js', '@scope/above']) {
    t.equal(await admin.call('f', `require('${name}')`), 'MODULE_NOT_FOUND');
    t.equal(await admin.call('f', `import('${name}')`), 'ERR_MODULE_NOT_FOUND');
  }
});

const mayWriteAnything =
  process.getuid() === 0 &&
  spawnSync('/usr/bin/setpriv', ['--bounding-set=-dac_override', 'true']).status !== 0;

t.test('a function that writes to its own files does not change those of other versions', async (t) => {
  const server = await startServer(t);
  const admin = connectTo(t, server);
  const bundles = ['f', 'g'].map((name) => folderBundle({ name, files: { shared: 'first' } }));
  for (const bundle of bundles) await deploy(admin, bundle);
  if (mayWriteAnything) t.pass('a write is refused', { skip: 'root cannot give up its privilege here' });
  else t.equal(await admin.call('f', "fs.appendFileSync('shared', '!')"), 'EACCES');
  t.equal(
    await admin.call('f', "fs.writeFileSync('new', 'x'), fs.renameSync('new', 'shared'), read('shared')"),
    'x',
  );
  t.equal(await admin.call('g', "read('shared')"), 'first');
  await failureOf(admin.call('f', 'process.exit()'));
  t.equal(
    await admin.call('f', "read('shared')"),
    'first',
    'the next worker finds the file as it was shipped',
  );

  await admin.call('f', "fs.chmodSync('shared', 0o600), fs.writeFileSync('shared', 'wrong')");
  await failureOf(admin.call('f', 'process.exit()'));
  t.matchStrict(
    (await failureOf(admin.call('f', 'label'))).message,
    /is damaged or missing/,
    'a forced write is found',
  );
  t.matchStrict((await failureOf(admin.call('g', 'label'))).message, /'g' is disabled/);
  t.matchStrict(await deploy(admin, bundles[0]), {
    status: 'unchanged',
    repaired: true,
    sentFiles: 1,
    sentBytes: 5,
  });
  t.equal(await admin.call('g', "read('shared')"), 'first');
});

t.test('damage disables the versions that it touches, until they are registered again', async (t) => {
  const first = await startServer(t);
  const { dataDir } = first;
  const names = ['changed', 'lost', 'unlisted', 'whole'];
  const bundles = await Promise.all(
    names.map((name) => folderBundle({ name, files: { own: name, shared: 'all' } })),
  );
  for (const bundle of bundles) await deploy(connectTo(t, first), bundle);
  await first.stop();
  spoil(storedPath(dataDir, 'changed'));
  fs.rmSync(storedPath(dataDir, 'lost'));
  spoil(join(dataDir, `bundles/${bundles[2].version}.json`));

  const server = await startServer(t, { dataDir });
  const admin = connectTo(t, server);
  t.equal(await admin.call('whole', "read('own')"), 'whole');
  for (const [index, name] of names.slice(0, 3).entries()) {
    t.matchStrict(
      (await failureOf(admin.call(name, 'label'))).message,
      new RegExp(`'${name}' is disabled.*damaged`),
    );
    t.ok(server.logs.some((line) => line.function === name && /damaged/.test(line.msg)));
    t.matchStrict(await deploy(admin, bundles[index]), {
      repaired: true,
      sentFiles: name === 'unlisted' ? 0 : 1,
    });
    t.equal(await admin.call(name, "read('own')"), name);
  }
  t.notOk((await deploy(admin, bundles[0])).repaired);
});

t.test(
  'a file that has not changed is not read again',
  { skip: !fs.existsSync('/proc/self/io') && 'there is no /proc' },
  async (t) => {
    const bytesRead = () => Number(/rchar: (\d+)/.exec(fs.readFileSync('/proc/self/io', 'utf8'))[1]);
    const folder = tempDir(t);
    let registry = await openRegistry(folder);
    await store(registry, await folderBundle({ files: { big: noise(1, 8 * MB) }, executables: ['big'] }));
    const cost = async (betweenRuns = () => {}) => {
      await registry.close();
      betweenRuns();
      const before = bytesRead();
      registry = await openRegistry(folder);
      for (let worker = 0; worker < 2; worker++)
        (await registry.resolve('f').deployment.folder.use(() => {}))();
      return Math.floor((bytesRead() - before) / (8 * MB));
    };
    t.strictSame([await cost(), await cost()], [0, 0], 'by the start of a server or of a worker');
    t.equal(
      await cost(() => fs.writeFileSync(join(folder, 'checked-files.json'), '{')),
      1,
      'but once if the record is lost',
    );
    t.equal(await cost(), 0);
    await registry.close();
  },
);

t.test("a start removes nothing that is not the server's own", async (t) => {
  const write = fileWriter(t);
  const folders = ['uploads', 'partial-uploads', 'unpacked', 'unpacked/inner', 'bundles', 'bundles/files'];
  const paths = folders.map((folder) => write(`${folder}/photo.jpg`, 'theirs'));
  await (await openRegistry(dirname(write('notes.txt', '')))).close();
  t.strictSame(paths.filter(fs.existsSync), paths);
});

t.test('unused files go, but never from under a worker or an upload', async (t) => {
  const folder = tempDir(t);
  const registry = await openRegistry(folder);
  t.teardown(() => registry.close());
  const has = (content) => fs.existsSync(storedPath(folder, content));
  const old = await folderBundle({ files: { a: 'old only', b: 'kept', c: 'wanted by an upload' } });
  await store(registry, old);
  await store(registry, await folderBundle({ name: 'g', files: { b: 'kept' } }), 'g');
  const { root, use } = registry.resolve('f').deployment.folder;
  const endWorker = await use(() => {});
  await registry.change('unregister', author, (draft) => unregister(draft, ['f']));

  const next = await folderBundle({ label: 'next', files: { c: 'wanted by an upload', d: 'came' } });
  const cutOff = registry.uploadFolder(next.manifest, author, async function* () {
    yield Buffer.from('came');
  });
  await t.rejects(cutOff, /ended before/);

  // The unregistered function expires with the next change.
  const state = registry.state.functions.find(({ name }) => name === 'f');
  const until = new Date(Date.now() - DAY_MS).toISOString();
  await registry.change('expire', author, (draft) =>
    draft.setFunction('f', { ...state, earlier: [{ ...state.earlier[0], until }] }),
  );
  t.equal(registry.state.releases.length, 1);
  t.equal(fs.readFileSync(join(root, 'a'), 'utf8'), 'old only');
  t.ok(has('old only'));
  endWorker();
  await eventually(() => !has('old only') && !fs.existsSync(dirname(root)));
  t.strictSame(['kept', 'wanted by an upload', 'came'].map(has), [true, true, true]);

  const now = Date.now();
  t.capture(Date, 'now', () => now + DAY_MS);
  await registry.forgetUploads([]);
  t.strictSame(
    ['kept', 'wanted by an upload', 'came'].map(has),
    [true, false, false],
    'an upload that is given up expires',
  );
});

t.test('versions share their files, and a bundle that fails its trial leaves nothing', async (t) => {
  const server = await startServer(t);
  const admin = connectTo(t, server);
  const files = { big: noise(2, 2 * MB), copy: noise(2, 2 * MB) };
  const bundles = await Promise.all(['1', '2', '3'].map((label) => folderBundle({ label, files })));
  const sent = [];
  for (const bundle of bundles) sent.push(Math.floor((await deploy(admin, bundle)).sentBytes / MB));
  t.strictSame(sent, [2, 0, 0]);
  const failing = folderBundle({ files: { 'entry.mjs': 'throw new Error("no")', other: noise(3, MB) } });
  t.matchStrict((await failureOf(deploy(admin, failing))).message, /f\.ts.*Error: no/);

  await eventually(() => namesIn(server.dataDir, 'unpacked').join() === bundles[2].version);
  await eventually(() => namesIn(server.dataDir, 'bundles/files').length === 4);
  t.equal(
    await admin.call('f', "fs.statSync('big').ino"),
    String(fs.statSync(storedPath(server.dataDir, files.big)).ino),
  );
  await server.stop();
  await startServer(t, { dataDir: server.dataDir });
  t.strictSame(pathsUnder(server.dataDir).sort(), pathsFor(bundles));
});

t.test('replicas stage, roll back and sync such bundles', async (t) => {
  const args = ['--max-message-size', '64KB'];
  const servers = await Promise.all([startServer(t, { args }), startServer(t), startServer(t, { args })]);
  const [a, b, c] = servers.map((server) => connectTo(t, server));
  const small = Object.fromEntries(
    Array.from({ length: 500 }, (_, index) => [`small/${index}`, `file ${index}`]),
  );
  const files = { ...small, big: noise(4, 9 * MB), empty: '' };
  for (const label of ['one', 'two']) await deploy([a, b], folderBundle({ label, files }));
  t.strictSame([await a.call('f', 'label'), await b.call('f', 'label')], ['two', 'two']);

  const sync = () =>
    servers[2].cli(['sync', '--from', servers[0].address, '--from-data-dir', servers[0].dataDir]);
  t.matchStrict(await sync(), { code: 0, stdout: /added/ });
  t.equal(
    await c.call('f', "[label, read('small/499'), hash('big')]"),
    `two,file 499,${sha256Of(files.big)}`,
  );
  spoil(storedPath(servers[2].dataDir, 'file 7'));
  t.matchStrict(await sync(), { code: 0, stdout: /^f +\w{16} +repaired\n$/ });
  await c.ask('rollback', { functions: [{ name: 'f' }] });
  t.equal(await c.call('f', "[label, read('small/7')]"), 'one,file 7');
});

t.test('native code for another platform is refused, however it comes', async (t) => {
  const server = await startServer(t);
  const admin = connectTo(t, server);
  t.strictSame(await admin.ask('platform'), JSON.parse(JSON.stringify(currentPlatform())));
  t.matchStrict(await deploy(admin, folderBundle({ platform: currentPlatform() })), { status: 'added' });
  const foreign = await folderBundle({ platform: { os: 'aix', arch: 'ppc64' } });
  const message = /holds native code for aix-ppc64, but the server is \w+-\w+/;
  t.matchStrict(await failureOf(deploy(admin, foreign)), { kind: 'bad_module', message });

  // As if the data folder had come from that platform.
  const dataDir = tempDir(t);
  const registry = await openRegistry(dataDir);
  const portable = await folderBundle();
  await store(registry, portable);
  await registry.close();
  fs.writeFileSync(join(dataDir, `bundles/${foreign.version}.json`), encodeManifest(foreign.manifest));
  const state = join(dataDir, 'registry.json');
  fs.writeFileSync(state, fs.readFileSync(state, 'utf8').replaceAll(portable.version, foreign.version));
  const moved = await startServer(t, { dataDir });
  t.matchStrict(await failureOf(connectTo(t, moved).ask('describe', { name: 'f', dialect: 'databend' })), {
    message,
  });
  t.matchStrict(await server.cli(['sync', '--from', moved.address, '--from-data-dir', dataDir]), {
    code: 1,
    stderr: message,
  });
});
