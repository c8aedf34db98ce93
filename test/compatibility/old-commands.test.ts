// The command line of the first release, against this server.
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import t from 'tap';
import { connectTo, fileWriter, secretReader } from '../deploy/support.js';
import { startServer } from '../support/server.js';
import { buildRelease, runRelease, unlessInHistory } from './release.js';

t.setTimeout(600_000);

const flagsFor = (...servers) =>
  servers.flatMap(({ address, dataDir }) => ['--server', address, '--data-dir', dataDir]);

t.test("the first release's commands work against this server", { skip: unlessInHistory }, async (t) => {
  const release = await buildRelease();
  const [first, second, empty] = await Promise.all([startServer(t), startServer(t), startServer(t)]);
  const write = fileWriter(t);
  const answersOf = (...servers) => Promise.all(servers.map((server) => connectTo(t, server).call('geo_f')));

  const succeeded = new Set();
  async function old(words, servers = [first]) {
    const result = await runRelease(release, [...words, ...flagsFor(...servers)]);
    t.equal(result.code, 0, words.slice(0, 2).join(' '), { stderr: result.stderr });
    succeeded.add(words.slice(0, words[0] === 'token' ? 2 : 1).join(' '));
    return result;
  }
  const both = [first, second];

  for (const label of ['one', 'two', 'three']) {
    const path = write('geo.ts', secretReader(['geo_f', 'geo_g'], `${label}:`));
    await old(['register', path, '--env', `SECRET=${label.length}`], both);
  }
  t.strictSame(await answersOf(...both), ['three:5', 'three:5']);
  t.matchStrict((await old(['rollback', 'geo_f'], both)).stderr, 'geo_g stays on version');
  t.strictSame(await answersOf(...both), ['two:3', 'two:3']);
  t.equal((await old(['call', 'geo_f'])).stdout, 'two:3\n');
  t.matchStrict(JSON.parse((await old(['status', '--json'])).stdout).functions, [
    { name: 'geo_f', calls: 3, rows: 3 },
    { name: 'geo_g', calls: 0 },
  ]);
  const { stdout: status } = await old(['status']);
  t.matchStrict(
    status,
    /up \d+s, gateway [\d.]+MB, workers \d+, open streams \d+, queued batches 0\n[^]*\ngeo_f +\w{16} +3 +3 +0 /,
  );
  t.notMatch(status, /undefined|NaN/);

  const token = (await old(['token', 'issue', 'geo', '--prefix', 'geo_'], both)).stdout.trim();
  await old(['unregister', 'geo_g', '--token', token], both);
  t.strictSame(await connectTo(t, second).names(), ['geo_f']);

  await old(['sync', '--from', first.address, '--from-data-dir', first.dataDir], [empty]);
  t.strictSame(await answersOf(empty), ['two:3']);
  await old(
    [
      'register',
      write('solo.ts', secretReader(['geo_f'], 'solo:')),
      '--keep-env-of',
      'geo_f',
      '--token',
      token,
    ],
    [empty],
  );
  t.strictSame(await answersOf(empty), ['solo:3']);

  for (const [command, expected] of [
    ['list', /^NAME .*\ngeo_f +\w{16} +stable/],
    ['describe geo_f', /signature +geo_f\(\) RETURNS VARCHAR/],
    ['describe geo_f --for risingwave', /^CREATE FUNCTION geo_f\(\).*'geo_f@risingwave'/],
    ['versions geo_f', /active[^]*previous[^]*rolled back/],
    ['history', /register[^]*rollback[^]*issue token[^]*unregister/],
    ['token list', /\ngeo +geo_ /],
    ['health', /is serving/],
  ]) {
    const words = command.split(' ');
    const [theirs, ours] = await Promise.all([old(words), first.cli(words)]);
    t.matchStrict(theirs.stdout, expected, command);
    t.strictSame(ours, theirs, `${command} prints the same in both releases`);
  }

  await old(['token', 'revoke', 'geo'], both);
  for (const [words, expected] of [
    [['history', '--token', token], /wrong or was revoked\. It came from --token/],
    [['call', 'geo_g'], /no function is named 'geo_g'/],
    [['register', write('bad.ts', "throw new RangeError('no');")], /bad\.ts.*RangeError: no/],
  ]) {
    const [theirs, ours] = await Promise.all([
      runRelease(release, [...words, ...flagsFor(first)]),
      first.cli(words),
    ]);
    t.matchStrict(theirs, { code: 1, stderr: expected }, `a refused ${words[0]}`);
    t.strictSame(ours, theirs, `a refused ${words[0]} prints the same in both releases`);
  }

  const { createProgram } = await import(pathToFileURL(join(release, 'dist/cli/program.js')).href);
  const commands = createProgram().commands.flatMap((command) =>
    command.commands.length > 0
      ? command.commands.map((sub) => `${command.name()} ${sub.name()}`)
      : command.name(),
  );
  t.strictSame(
    commands.filter((name) => !succeeded.has(name)),
    ['init', 'serve'],
    'only these two ask no server',
  );
});
