// The server of commit 0d23d64 wrote fixtures/compatibility/data-folder from the modules beside it, and
// answers.json is what that commit's commands then printed. Never write either again: they stand for the folders
// that users already have. The folder's story:
// - The tokens geo, ads and old were issued, and old was revoked.
// - geo registered geo-1, then geo-2 with the same settings, geo-2 with new ones, and geo-3. It rolled back once.
// - The admin registered batches. ads registered ads, and unregistered ads_retired.
import { cpSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { bundleModules } from '../../server/bundler/index.js';
import { connectTo, contentsOf, failureOf } from '../deploy/support.js';
import { fixture, startServer, tempDir } from '../support/server.js';

const answers = JSON.parse(readFileSync(fixture('compatibility/answers.json'), 'utf8'));
const recordedVersions = Object.entries(answers).flatMap(([command, rows]) =>
  command.startsWith('versions') ? rows : [],
);
const versionOf = (module) => recordedVersions.find(({ source }) => source === module).version;

function copyOf(t, name) {
  const folder = tempDir(t);
  cpSync(fixture(`compatibility/${name}`), folder, { recursive: true });
  return folder;
}

async function openFolder(t, dataDir = copyOf(t, 'data-folder')) {
  const server = await startServer(t, { dataDir });
  const [admin, geo, ads, old] = ['admin', 'geo', 'ads', 'old'].map((name) =>
    connectTo(t, server, { token: `${name}-of-the-fixture` }),
  );
  return { server, admin, geo, ads, old };
}

t.test('it opens whole, and opening it changes nothing', async (t) => {
  const dataDir = copyOf(t, 'data-folder');
  const before = contentsOf(dataDir);
  const { server, admin } = await openFolder(t, dataDir);

  for (const [command, expected] of Object.entries(answers)) {
    const { stdout } = await server.cli([...command.split(' '), '--json']);
    t.strictSame(JSON.parse(stdout), expected, command);
  }

  const calls = {
    ads_bid: [['35'], 42],
    geo_key: [[], '2:clé "à"\n=:ch'],
    geo_zone: [['ZRH'], '2:Europe/Zürich'],
    receipt: [['2024-02-29T12:00:00Z', '[1.5, 19.99]'], { year: 2024, last: '19.99' }],
    twice: [['4503599627370497'], 9007199254740994n],
  };
  t.strictSame(await admin.names(), Object.keys(calls), 'no function is left out');
  for (const [name, [args, result]] of Object.entries(calls))
    t.strictSame(await admin.call(name, ...args), result, name);
  t.matchStrict(await failureOf(admin.call('ads_bid', '-1')), {
    errorClass: 'NoBudget',
    message: /nothing to spend[^]*ads\.cjs:11:/,
  });
  t.strictSame(contentsOf(dataDir), before);
});

t.test("every kept version comes back with its settings, under its team's token", async (t) => {
  const { geo, ads, old } = await openFolder(t);
  // This goes first: any other change drops a function that was unregistered over a day ago.
  await ads.ask('rollback', { functions: [{ name: 'ads_retired' }] });
  t.equal(await ads.call('ads_retired'), 'back again');

  for (const [to, expected] of [
    [undefined, '2:first:eu'],
    [undefined, '1:first:eu'],
    [versionOf('geo-3.ts'), '3:third:us'],
  ]) {
    await geo.ask('rollback', { functions: [{ name: 'geo_key', to }] });
    t.equal(await geo.call('geo_key'), expected);
  }
  t.equal((await failureOf(ads.ask('unregister', { names: ['geo_key'] }))).kind, 'permission_denied');
  t.equal((await failureOf(old.ask('history'))).kind, 'unauthenticated');
});

// A change to these makes every module a new version when it is next registered, so CHANGELOG.md must tell of it.
t.test('the same modules keep their versions within a release, and replace those of the first', async (t) => {
  const modules = copyOf(t, 'modules');
  const names = ['geo-1.ts', 'geo-2.ts', 'geo-3.ts', 'batches.ts', 'ads.cjs'];
  const bundles = await bundleModules(names.map((name) => join(modules, name)));
  t.strictSame(
    bundles.map(({ version }) => version),
    ['644c2bcb5e2a7ec2', 'bc2eb70317c5adf2', 'e2cf5a7230d5a370', 'fc9c276dbc254288', 'cd3dd3bc12a34b7c'],
  );

  const { ads } = await openFolder(t);
  t.hasStrict(await ads.register(join(modules, 'ads.cjs'), { env: { MARGIN: '7' } }), [
    { name: 'ads_bid', status: 'replaced', previousVersion: versionOf('ads.cjs') },
    { name: 'ads_retired', status: 'added' },
  ]);
});
