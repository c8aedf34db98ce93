// The package as a user gets it: installed outside the checkout, with no Rust toolchain at hand.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { createInterface } from 'node:readline';
import t from 'tap';
import { rustBinary } from '../../scripts/lib/paths.js';
import { snapshotRepository } from '../../scripts/lib/snapshot.js';
import { cleanEnv, root, tempDir } from '../support/server.js';
import { runTool, toolEnv } from '../support/tools.js';

const LONE_FILE = `
import { scalarFunction, types } from 'flight-udf';
export const triple = scalarFunction({
  name: 'triple', args: { x: types.int32 }, returns: types.int32, volatility: 'immutable', skipNulls: true,
  row: (x) => x * 3,
});
`;

const scratch = tempDir(t);
const folder = (name) => (mkdirSync(join(scratch, name)), join(scratch, name));

const noRust = folder('no-rust');
for (const tool of ['cargo', 'rustc'])
  writeFileSync(join(noRust, tool), '#!/bin/sh\nexit 127\n', { mode: 0o755 });
// Under `npm test` the checkout's own tools are on the PATH, and would hide one that the package lacks.
const usersPath = toolEnv.PATH.split(':').filter((entry) => !resolve(entry).endsWith('node_modules/.bin'));
const env = { ...toolEnv, PATH: [noRust, ...usersPath].join(':') };
const npm = (cwd, ...words) => runTool(['npm', ...words], { cwd, env });
const binIn = (project) => join(project, 'node_modules/.bin/flight-udf');

async function install(name, spec) {
  const project = folder(name);
  writeFileSync(join(project, 'package.json'), '{ "type": "module" }');
  await npm(project, 'install', spec);
  return project;
}

/** Serves a module with the project's own `flight-udf`, and runs a query against it. */
async function serveAndQuery(t, project, module, sql) {
  const args = ['serve', '--listen', '127.0.0.1:0', '--data-dir', tempDir(t), module];
  const server = spawn(binIn(project), args, {
    cwd: project,
    env: cleanEnv(),
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  const closed = once(server, 'close');
  try {
    for await (const line of createInterface(server.stdout)) {
      const { msg, address } = JSON.parse(line);
      if (msg !== 'listening') continue;
      return await runTool([rustBinary('flight-udf-sql'), '--server', address, '--format', 'csv', '-c', sql]);
    }
    throw new Error('the server ended before it listened');
  } finally {
    server.kill();
    await closed;
  }
}

async function servesALoneFile(t, project) {
  const module = join(tempDir(t), 'lone.ts');
  writeFileSync(module, LONE_FILE);
  t.equal(await serveAndQuery(t, project, module, 'SELECT triple(14) AS answer'), 'answer\n42\n');

  const installed = join(project, 'node_modules/flight-udf');
  const { exports } = JSON.parse(readFileSync(join(installed, 'package.json'), 'utf8'));
  for (const entry of ['.', './testing'])
    t.ok(existsSync(join(installed, exports[entry].types)), `types of ${entry}`);
}

const packed = await npm(root, 'pack', '--json', '--pack-destination', scratch);
const tarball = join(scratch, JSON.parse(packed)[0].filename);
const fromTarball = await install('from tarball', tarball);

t.test('installed from a tarball, it serves a lone file', (t) => servesALoneFile(t, fromTarball));

t.test('a project made by init passes its own test, and is served', async (t) => {
  const project = join(scratch, 'made by init');
  await runTool([binIn(fromTarball), 'init', project], { env });
  await npm(project, 'install');
  t.matchStrict(await npm(project, 'test'), /pass [1-9]/);
  t.equal(await serveAndQuery(t, project, 'functions.ts', `SELECT shout('hi') AS answer`), 'answer\nHI\n');
});

const skip = !existsSync(join(root, '.git')) && 'this is not a git checkout';
t.test('installed from a git URL, it serves a lone file', { skip }, async (t) => {
  await servesALoneFile(t, await install('from git', `git+${snapshotRepository(folder('repository'))}`));
});
