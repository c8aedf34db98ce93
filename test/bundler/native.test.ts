// Native add-ons. test/libraries runs the commands that the refusals give, on published packages.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { connectTo, failureOf } from '../deploy/support.js';
import { fixture, startServer, tempDir } from '../support/server.js';
import { runTool, unlessInstalled } from '../support/tools.js';
import { bundleOf, deploy, moduleWith, packageAt, pathsOf, project, writeFiles } from './support.js';

const GLIBC = { os: 'linux', arch: 'x64', libc: 'glibc', abi: '137' };
const MUSL = { os: 'linux', arch: 'arm64', libc: 'musl', abi: '137' };
const forServers = (...platforms) => ({ platforms: async () => platforms });

/** The start of a shared library, and the names in it. */
const elf = (machine, names) =>
  Buffer.concat([Buffer.from(`7f454c460201${'00'.repeat(12)}${machine}00`, 'hex'), Buffer.from(names)]);
const BINARIES = {
  'darwin-arm64': Buffer.from('cffaedfe0c000001', 'hex'),
  'linux-x64-gnu': elf('3e', '\0libc.so.6\0'),
  'linux-arm64-gnu': elf('b7', '\0libc.so.6\0'),
  'linux-arm64-musl': elf('b7', '\0libc.musl-aarch64.so.1\0'),
};
const addOnsOf = (bundle) => pathsOf(bundle).filter((path) => path.endsWith('.node'));
const USER = { 'f.ts': moduleWith('f', "import 'fast';", 's') };

t.test('of a package with a variant for each platform, those for the servers ship', async (t) => {
  const optionalDependencies = Object.fromEntries(
    Object.keys(BINARIES).map((name) => [`@fast/${name}`, '1.0.0']),
  );
  const variant = (name, json) =>
    packageAt(`node_modules/@fast/${name}`, { main: 'fast.node', ...json }, { 'fast.node': BINARIES[name] });
  const folder = project(t, {
    ...USER,
    ...packageAt(
      'node_modules/fast',
      { optionalDependencies },
      { 'index.js': 'require(`@fast/${process.platform}`);' },
    ),
    ...variant('darwin-arm64'),
    ...variant('linux-arm64-gnu'),
  });
  const bundle = (...platforms) => bundleOf(join(folder, 'f.ts'), forServers(...platforms));
  const refusal = async (...platforms) => (await failureOf(bundle(...platforms))).message;

  t.matchStrict(
    await refusal(GLIBC),
    /fast is not installed for the server's linux-x64-glibc[^]*\n {2}npm install --no-save --force @fast\/linux-x64-gnu@1\.0\.0$/,
  );
  writeFiles(folder, variant('linux-x64-gnu', { version: '0.9.0' }));
  t.matchStrict(await refusal(GLIBC), 'npm install', 'a variant of an older version does not count');
  writeFiles(folder, variant('linux-x64-gnu'));
  const one = await bundle(GLIBC);
  t.strictSame(addOnsOf(one), ['node_modules/@fast/linux-x64-gnu/fast.node']);
  t.strictSame(one.manifest.platform, { os: 'linux', arch: 'x64', libc: 'glibc' });

  t.matchStrict(
    await refusal(GLIBC, MUSL),
    /--force @fast\/linux-x64-gnu@1\.0\.0 @fast\/linux-arm64-musl@1\.0\.0$/,
  );
  writeFiles(folder, variant('linux-arm64-musl'));
  const both = await bundle(GLIBC, MUSL);
  t.strictSame(
    addOnsOf(both),
    ['linux-arm64-musl', 'linux-x64-gnu'].map((name) => `node_modules/@fast/${name}/fast.node`),
  );
  t.strictSame(both.manifest.platform, { os: 'linux' });
  t.matchStrict(
    await refusal({ ...GLIBC, arch: 's390x' }),
    "publishes no binary for the server's linux-s390x",
  );
});

t.test('binaries within a package are judged by their bytes', async (t) => {
  const bundle = (binaries, json, platform) => {
    const files = packageAt('node_modules/fast', json, {
      'index.js': "require(__dirname + process.env.X + '.node');",
      ...binaries,
    });
    return bundleOf(join(project(t, { ...USER, ...files }), 'f.ts'), forServers(platform));
  };
  const prebuilt = Object.fromEntries(
    Object.values(BINARIES).map((bytes, index) => [`bin/${index}.node`, bytes]),
  );
  t.strictSame(addOnsOf(await bundle(prebuilt, {}, MUSL)), ['node_modules/fast/bin/3.node']);

  const program = await bundle({ 'bin/tool': readFileSync('/bin/sh') }, {}, { ...MUSL, arch: 's390x' });
  t.matchStrict(program.warnings, [
    /fast has a program or library for this machine, but none for the server's linux-s390x/,
  ]);

  const built = { 'build/fast.node': elf('3e', '\0libc.so.6\0_register\0node_register_module_v115\0') };
  t.equal((await bundle(built, {}, { ...GLIBC, abi: '115' })).manifest.platform.abi, '115');
  t.matchStrict(
    (await failureOf(bundle(built, {}, GLIBC))).message,
    /ABI 115\), but none for .*ABI 137[^]*\n {2}npm rebuild fast$/,
  );
  t.matchStrict(
    (await failureOf(bundle(built, { dependencies: { 'prebuild-install': '7' } }, MUSL))).message,
    /\n {2}npm_config_platform=linux npm_config_arch=arm64 npm_config_libc=musl npm_config_target=137 npm rebuild fast$/,
  );
});

t.test('an add-on runs, and its crash costs one worker', { skip: unlessInstalled('cc') }, async (t) => {
  const built = join(tempDir(t), 'add-on.node');
  const lateSymbols = process.platform === 'darwin' ? ['-undefined', 'dynamic_lookup'] : [];
  await runTool(['cc', '-shared', '-fPIC', ...lateSymbols, '-o', built, fixture('bundler/add-on.c')]);
  const admin = connectTo(t, await startServer(t));
  const source = (name, from) =>
    moduleWith(name, `import addOn from '${from}';`, '`${addOn[s]()} ${process.pid}`');
  const files = packageAt(
    'node_modules/fast',
    {},
    {
      'index.js': "'use strict'; module.exports = require('./build/Release/fast');",
      'build/Release/fast.node': readFileSync(built),
    },
  );
  await deploy(admin, project(t, { ...files, 'f.ts': source('packaged', 'fast') }), 'f.ts');
  await deploy(
    admin,
    project(t, { 'own.node': readFileSync(built), 'f.ts': source('own', './own.node') }),
    'f.ts',
  );

  const [before, bystander] = [await admin.call('packaged', 'answer'), await admin.call('own', 'answer')];
  t.matchStrict([before, bystander], [/^42 /, /^42 /]);
  t.matchStrict(await failureOf(admin.call('packaged', 'crash')), {
    kind: 'worker_crashed',
    message: 'SIGSEGV',
  });
  const after = await admin.call('packaged', 'answer');
  t.matchStrict(after, /^42 /);
  t.not(after, before, 'a new worker answers');
  t.equal(await admin.call('own', 'answer'), bystander, "another bundle's worker lives on");
});
