// npm run test:libraries: published packages, on a server that restarts after the author's folder is gone. It
// installs about 1 GB from the registry, so it is no part of `npm test`.
//
// A case has `packages`, the module's first lines `top`, the expression `row` of the text `s`, and what that should
// give (`want`) for `given`. It may have `files` to write, a path to `include`, and `serverFlags`.
import { existsSync, readFileSync, rmSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import t from 'tap';
import { currentPlatform } from '../../server/protocol/index.js';
import { bundleOf, moduleWith, packageAt, pathsOf, recipe, writeFiles } from '../bundler/support.js';
import { connectTo, failureOf } from '../deploy/support.js';
import { root, startServer, tempDir } from '../support/server.js';
import { runTool, toolEnv } from '../support/tools.js';

t.setTimeout(1_800_000);

const readCases = (path) => Object.entries(JSON.parse(readFileSync(path, 'utf8')));
const SHARED_CASES = join(root, '../shared/cases/libraries.json');
const ownCases = readCases(join(root, 'test/libraries/cases.json'));
const SHARP = 'sharp@0.35.6';
const XXHASH = '@node-rs/xxhash@1.7.8';
const NATIVE_MODULE = moduleWith(
  'native',
  "import sharp from 'sharp'; import { xxh32 } from '@node-rs/xxhash';",
  "[xxh32(s), (await sharp({ create: { width: 5, height: 2, channels: 3, background: 'red' } }).raw().toBuffer()).length].join()",
);

const newProject = (t, files) =>
  writeFiles(tempDir(t), { 'package.json': '{ "private": true, "type": "module" }', ...files });
const tools = newProject(t);
const env = { ...toolEnv, CI: 'true', PATH: join(tools, 'node_modules/.bin') + delimiter + toolEnv.PATH };
const npmInstall = (cwd, ...words) => runTool(['npm', 'install', '--ignore-scripts', ...words], { cwd, env });
const pnpmAdd = (cwd, ...words) => runTool(['pnpm', 'add', '--ignore-scripts', ...words], { cwd, env });
await npmInstall(tools, 'pnpm@10.34.10');

/** Registers each module from `cwd`, deletes `folder`, and checks the answers of a restarted server. */
async function checkAfterRestart(t, { folder, cwd = folder }, modules) {
  // A large library must not fail because the machine is busy.
  const args = ['--load-timeout', '2m', ...modules.flatMap(({ serverFlags = [] }) => serverFlags)];
  const first = await startServer(t, { args });
  for (const { file, include } of modules) {
    const { code, stdout, stderr } = await first.cli(
      ['register', file, ...(include ? ['--include', include] : [])],
      { cwd },
    );
    t.equal(code, 0, stdout.trim().split('\n').at(-1) || `${file}: ${stderr}`);
  }
  await first.stop();
  rmSync(folder, { recursive: true });
  const admin = connectTo(t, await startServer(t, { args, dataDir: first.dataDir }));
  for (const { name, given, want } of modules)
    t.equal(await admin.call(name, given).catch(String), want, name);
}

function writeCases(folder, cases) {
  return cases.map(([key, { top, row, files, ...rest }]) => {
    const [name, file] = [`case_${key}`, `${key}.ts`];
    writeFiles(folder, { ...files, [file]: moduleWith(name, top, row) });
    return { ...rest, name, file };
  });
}

const packagesOf = (cases) => cases.flatMap(([, { packages }]) => packages);

/** Each installs the packages for a module that lies in the folder that it returns. */
const LAYOUTS = {
  npm: async (folder, packages) => (await npmInstall(folder, ...packages), folder),
  pnpm: async (folder, packages) => (await pnpmAdd(folder, ...packages), folder),
  async 'an npm workspace'(folder, packages) {
    writeFiles(folder, {
      'package.json': '{ "workspaces": ["app"] }',
      ...packageAt('app', { type: 'module' }),
    });
    await npmInstall(folder, '--workspace=app', ...packages);
    return join(folder, 'app');
  },
};

for (const [layout, install] of Object.entries(LAYOUTS)) {
  const check = async (t, cases) => {
    const folder = newProject(t);
    const cwd = await install(folder, packagesOf(cases));
    // A path that starts with node_modules/ is wrong under `node` too, once a workspace has hoisted the package.
    const runnable = cases.filter(([, { include }]) => !include || existsSync(join(cwd, include)));
    for (const [key] of cases.filter((one) => !runnable.includes(one)))
      t.pass(key, { skip: 'its path does not exist in this layout' });
    await checkAfterRestart(t, { folder, cwd }, writeCases(cwd, runnable));
  };
  const skip = !existsSync(SHARED_CASES) && '../shared/cases/libraries.json is not there';
  t.test(`the shared cases, with ${layout}`, { skip }, (t) => check(t, readCases(SHARED_CASES)));
  t.test(`the project's cases, with ${layout}`, (t) => check(t, ownCases));
}

t.test('the recipes of docs/packages.md', async (t) => {
  // y = Relu(x), for one float.
  const model =
    '08073a330a0c0a0178120179220452656c751201675a0f0a0178120a0a08080112040a020801620f0a0179120a0a08080112040a0208014202100d';
  const folder = newProject(t, {
    'score.ts': recipe('score.ts'),
    'geoip.ts': recipe('geoip.ts'),
    'model.onnx': Buffer.from(model, 'hex'),
  });
  await npmInstall(folder, 'onnxruntime-node@1.31.1', 'geoip-lite@1.4.10');
  await checkAfterRestart(t, { folder }, [
    { file: 'score.ts', name: 'score', given: '2.5', want: 2.5 },
    { file: 'geoip.ts', name: 'ip_country', given: '207.97.227.239', want: 'US' },
  ]);
});

const runCommandOf = (message, cwd) => runTool(['sh', '-c', message.trim().split('\n').at(-1)], { cwd, env });

t.test("from a Mac's node_modules, the command in the refusal makes it work", async (t) => {
  const folder = newProject(t, { 'f.ts': NATIVE_MODULE });
  await npmInstall(folder, '--os=darwin', '--cpu=arm64', SHARP, XXHASH);
  const { code, stderr } = await (await startServer(t)).cli(['register', 'f.ts'], { cwd: folder });
  t.matchStrict({ code, stderr }, { code: 1, stderr: 'is not installed for the server' });
  await runCommandOf(stderr, folder);
  await checkAfterRestart(t, { folder }, [
    { file: 'f.ts', name: 'native', given: 'hello', want: '4211111929,30' },
  ]);
});

for (const [layout, install] of Object.entries(LAYOUTS)) {
  t.test(
    `with ${layout}, the command fetches the binaries of servers that are unlike this machine`,
    async (t) => {
      const folder = newProject(t);
      const cwd = writeFiles(await install(folder, [SHARP, XXHASH]), { 'f.ts': NATIVE_MODULE });
      const declared = () => readFileSync(join(cwd, 'package.json'), 'utf8');
      const before = declared();
      const bundle = (platforms) => bundleOf(join(cwd, 'f.ts'), { platforms: async () => platforms });
      const servers = [];
      // The second command must keep what the first one fetched.
      for (const platform of [
        { os: 'linux', arch: 'arm64', libc: 'musl', abi: '137' },
        { os: 'darwin', arch: 'x64', abi: '137' },
      ]) {
        servers.push(platform);
        // pnpm's command fetches every platform at once.
        if (layout !== 'pnpm' || servers.length === 1)
          await runCommandOf((await failureOf(bundle(servers))).message, folder);
      }
      const variants = pathsOf(await bundle(servers)).flatMap(
        (path) => /([^/]+)\/(lib\/)?[^/]+\.(node|dylib|so[.\d]*)$/.exec(path)?.[1] ?? [],
      );
      t.strictSame(variants.sort(), [
        'sharp-darwin-x64',
        'sharp-libvips-darwin-x64',
        'sharp-libvips-linuxmusl-arm64',
        'sharp-linuxmusl-arm64',
        'xxhash-darwin-x64',
        'xxhash-linux-arm64-musl',
      ]);
      t.equal(declared(), before, 'package.json is as it was');
      t.ok((await bundle([currentPlatform()])).manifest.platform, "this machine's binaries are still there");
    },
  );
}

t.test('the command for a package that downloads its binary asks for the right one', async (t) => {
  const folder = newProject(t, { 'f.ts': moduleWith('f', "import 'fast';", 's') });
  await npmInstall(folder, 'prebuild-install@7.1.3');
  const json = {
    scripts: { install: 'prebuild-install' },
    dependencies: { 'prebuild-install': '7' },
    binary: { host: 'http://127.0.0.1:1' },
  };
  const forMac = Buffer.from('cffaedfe0c000001', 'hex');
  const forServer = Buffer.from(`7f454c460201${'00'.repeat(12)}b700`, 'hex');
  const installed = writeFiles(
    folder,
    packageAt('node_modules/fast', json, {
      'index.js': "require('./build/fast.node');",
      'build/fast.node': forMac,
      'prebuilds/.keep': '',
    }),
  );
  // prebuild-install takes an archive of the right name from the package's own folder before it downloads one.
  const archive = join(installed, 'node_modules/fast/prebuilds/fast-v1.0.0-node-v137-linuxmusl-arm64.tar.gz');
  await runTool(['tar', '-czf', archive, 'build/fast.node'], {
    cwd: writeFiles(tempDir(t), { 'build/fast.node': forServer }),
  });
  const bundle = () =>
    bundleOf(join(folder, 'f.ts'), {
      platforms: async () => [{ os: 'linux', arch: 'arm64', libc: 'musl', abi: '137' }],
    });
  await runCommandOf((await failureOf(bundle())).message, folder);
  t.ok(pathsOf(await bundle()).includes('node_modules/fast/build/fast.node'));
});
