// Bundles of format 2 meet the first release, which does not know them.
import { join } from 'node:path';
import t from 'tap';
import { deploy, folderBundle, pathsUnder } from '../deploy/folder-support.js';
import { connectTo, failureOf, fileWriter, moduleOf } from '../deploy/support.js';
import { startServer } from '../support/server.js';
import { buildRelease, runRelease, unlessInHistory } from './release.js';

t.setTimeout(600_000);

t.test(
  'the first release refuses them in words, and destroys nothing',
  { skip: unlessInHistory },
  async (t) => {
    const release = await buildRelease();
    const start = [join(release, 'dist/flight-udf.js')];
    const write = fileWriter(t);
    const [ours, theirs] = await Promise.all([startServer(t), startServer(t, { start })]);
    const sync = ['sync', '--from', ours.address, '--from-data-dir', ours.dataDir];
    const toTheirs = ['--server', theirs.address, '--data-dir', theirs.dataDir];
    const bundle = folderBundle({ files: { data: 'kept' } });
    const upgrade = /f\.ts.*has several files.*takes only bundles of one file\. Upgrade/;

    t.matchStrict(await theirs.cli(['register', write('lone.ts', moduleOf({ lone: 'one file' }))]), {
      code: 0,
    });
    t.matchStrict((await failureOf(deploy(connectTo(t, theirs), bundle))).message, upgrade);
    t.matchStrict(await ours.cli(['sync', '--from', theirs.address, '--from-data-dir', theirs.dataDir]), {
      code: 0,
    });

    await deploy(connectTo(t, ours), bundle);
    t.matchStrict(await theirs.cli(sync), { code: 1, stderr: upgrade }, 'our sync, to their server');
    t.matchStrict(
      await runRelease(release, [...sync, ...toTheirs]),
      { code: 1, stderr: /has several files, which this command cannot copy/ },
      'their sync',
    );
    t.strictSame(await connectTo(t, theirs).names(), ['lone']);

    const { dataDir } = ours;
    await ours.stop();
    const before = pathsUnder(dataDir, 'bundles');
    const downgraded = await startServer(t, { dataDir, start });
    const admin = connectTo(t, downgraded);
    t.equal(await admin.call('lone'), 'one file');
    t.matchStrict((await failureOf(admin.call('f', 'label'))).message, /'f' is disabled/);
    await admin.ask('unregister', { names: ['lone'] });
    await downgraded.stop();
    t.strictSame(pathsUnder(dataDir, 'bundles'), before);
    t.equal(await connectTo(t, await startServer(t, { dataDir })).call('f', "read('data')"), 'kept');
  },
);
