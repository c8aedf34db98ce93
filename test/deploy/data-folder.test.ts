import { appendFileSync, cpSync, readFileSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { rollBack, stage, unregister } from '../../server/registry/index.js';
import { applyRetention } from '../../server/registry/draft.js';
import { fixture, runCli, startServer, tempDir } from '../support/server.js';
import { author, openRegistry, registerText, releaseOf } from './bare-registry.js';
import { connectTo, failureOf, fileWriter, moduleOf } from './support.js';

const DAY_MS = 24 * 60 * 60 * 1000;

// Never write this fixture again: it stands for the folders that users already have.
t.test('a folder of format 1 opens, with its versions, settings and tokens', async (t) => {
  const dataDir = tempDir(t);
  cpSync(fixture('deploy/format-1'), dataDir, { recursive: true });
  const team = connectTo(t, await startServer(t, { dataDir }), { token: 'token-of-the-fixture' });
  t.equal(await team.call('old_greeting'), 'second: b');
  await team.ask('rollback', { functions: [{ name: 'old_greeting' }] });
  t.equal(await team.call('old_greeting'), 'first: a');
});

t.test('a damaged bundle disables its own functions alone, until it is registered again', async (t) => {
  const write = fileWriter(t);
  const paths = ['flipped', 'lost', 'whole'].map((name) => write(`${name}.ts`, moduleOf({ [name]: name })));
  const first = await startServer(t, { modules: paths });
  const { dataDir } = first;
  const { functions } = await connectTo(t, first).ask('functions');
  const [flipped, lost] = functions.map(({ version }) => join(dataDir, 'bundles', `${version}.mjs`));
  t.matchStrict(await runCli(['serve', '--listen', '127.0.0.1:0', '--data-dir', dataDir]), {
    code: 1,
    stderr: 'in use by another server',
  });
  await first.stop();
  writeFileSync(flipped, readFileSync(flipped, 'utf8').replace('=> "flipped"', '=> "flopped"'));
  rmSync(lost);

  const server = await startServer(t, { dataDir });
  const admin = connectTo(t, server);
  t.equal(await admin.call('whole'), 'whole');
  t.equal((await admin.client.listFlights()).length, 1);
  t.matchStrict(await server.cli(['list']), { code: 0, stderr: /flipped is disabled[^]*lost is disabled/ });
  for (const name of ['flipped', 'lost']) {
    t.matchStrict(await failureOf(admin.call(name)), {
      message: new RegExp(`'${name}' is disabled.*damaged`),
    });
    t.ok(server.logs.some((line) => line.function === name && /damaged/.test(line.msg)));
  }
  await admin.register(paths[0]);
  t.equal(await admin.call('flipped'), 'flipped');
});

t.test('a registry file that cannot be trusted stops the start, and nothing is removed', async (t) => {
  const folder = tempDir(t);
  const registry = await openRegistry(folder);
  await registerText(registry, ['f'], 'hush');
  await registry.close();
  const path = join(folder, 'registry.json');
  const text = readFileSync(path, 'utf8');
  for (const [spoil, message] of [
    [() => appendFileSync(path, 'x'), /registry\.json is damaged.*backup/],
    [() => writeFileSync(path, text.replace('"format":1', '"format":2')), /format 2.*upgrade/],
    [() => writeFileSync(path, text.replace('"hush"', '["hush"]')), /damaged: releases\.0\.env is not valid/],
    [() => writeFileSync(path, text.replace('"name":"f"', '"name":"g"')), /has no declaration/],
    [() => rmSync(path), /has bundles but no registry\.json/],
  ]) {
    spoil();
    await t.rejects(openRegistry(folder), { message });
  }
  t.equal(readdirSync(join(folder, 'bundles')).length, 1);
});

t.test('versions are kept for a day, and the last ten for good', async (t) => {
  const registry = await openRegistry(tempDir(t));
  t.teardown(() => registry.close());
  const versions = [];
  for (let number = 0; number <= 50; number++)
    versions.push(await registerText(registry, ['f'], String(number)));
  t.equal(registry.resolve('f', versions[0]).deployment.env.TEXT, '0');

  await registerText(registry, ['gone'], 'gone');
  await registry.change('unregister', author, (draft) => unregister(draft, ['gone']));
  const staged = releaseOf(registry.deploymentOf(versions[0], {}), ['staged']);
  await registry.change('stage', author, (draft) => stage(draft, [staged]));
  t.ok(registry.resolve('staged', versions[0]));
  t.throws(() => registry.resolve('staged'), { kind: 'unknown_function' });

  const later = applyRetention(registry.state, Date.now() + DAY_MS);
  t.strictSame(
    later.releases.map(({ version }) => version),
    versions.slice(-11),
  );
  t.strictSame(
    later.functions.map(({ name }) => name),
    ['f'],
  );
});

t.test('a rollback does not land on a damaged bundle', async (t) => {
  const registry = await openRegistry(tempDir(t));
  t.teardown(() => registry.close());
  for (const text of ['1', '2']) await registerText(registry, ['f'], text);
  await t.rejects(
    registry.change('rollback', author, (draft) => rollBack(draft, [{ name: 'f' }], () => true)),
    /damaged/,
  );
  t.equal(registry.resolve('f').deployment.env.TEXT, '2');
});
