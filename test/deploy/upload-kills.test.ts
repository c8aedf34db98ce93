// SIGKILL at random moments of large uploads. UPLOAD_KILLS and UPLOAD_MB ask for more and larger ones.
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import t from 'tap';
import { readWanted } from '../../server/protocol/index.js';
import { uploadFolder } from '../../server/remote/index.js';
import { startServer, tempDir } from '../support/server.js';
import { MB, folderBundle, namesIn, noise, pathsFor, pathsUnder, smallFiles } from './folder-support.js';
import { connectTo } from './support.js';

const KILLS = Number(process.env.UPLOAD_KILLS ?? 5);
const BYTES = Number(process.env.UPLOAD_MB ?? 24) * MB;
t.setTimeout(600_000 + KILLS * 60_000);

const READ_BACK = "[label, hash('big'), hash('a/0/0')]";

/** A bundle, and what is needed of it once its bytes are forgotten. */
async function versionCalled(label) {
  const files = { ...smallFiles(label, 300), big: noise(label, BYTES), shared: noise('shared', MB) };
  const bundle = await folderBundle({ label, files });
  const { version, manifest } = bundle;
  const hashes = ['big', 'a/0/0'].map((path) => manifest.files.find((file) => file.path === path).sha256);
  return { bundle, facts: { version, manifest, answer: [label, ...hashes].join() } };
}

/** Starts a registration. `reached` resolves once that share of the bytes has been sent. */
function register(t, server, bundle, share) {
  const admin = connectTo(t, server);
  let reach;
  const reached = new Promise((resolve) => (reach = resolve));
  const upload = uploadFolder(admin.client, bundle.manifest, async function* (wanted) {
    let sent = 0;
    for await (const chunk of readWanted(bundle, wanted)) {
      for (let at = 0; at < chunk.length; at += MB) {
        const piece = chunk.subarray(at, at + MB);
        yield piece;
        if ((sent += piece.length) >= share * BYTES) reach();
      }
    }
  });
  // The client's own retries would only wait for the dead server.
  const done = Promise.race([upload, server.exited]).then(() =>
    admin.ask('register', { modules: [{ version: bundle.version, source: bundle.source }] }),
  );
  return { reached: Promise.race([reached, done]), isAcknowledged: done.then(Boolean, () => false) };
}

t.test(`each of ${KILLS} kills leaves the old state or the new, and no litter`, async (t) => {
  const dataDir = tempDir(t);
  const filesOnDisk = () =>
    namesIn(dataDir, 'bundles/files').length + namesIn(dataDir, 'partial-uploads').length;
  let server = await startServer(t, { dataDir });
  const first = await versionCalled('first');
  const trial = register(t, server, first.bundle, 1);
  await trial.reached;
  const sentAt = Date.now();
  t.ok(await trial.isAcknowledged);
  const msAfterLastByte = Date.now() - sentAt;

  const kept = [first.facts];
  const tally = { acknowledged: 0, unacknowledged: 0, lost: 0, hadLitter: 0 };
  // Up to 100 is a share of the bytes. The rest is time after them, while the server flushes, unpacks and commits.
  const moments = fc.sample(fc.noBias(fc.nat(200)), { seed: 15, numRuns: KILLS });
  for (const [round, percent] of moments.entries()) {
    const { bundle, facts } = await versionCalled(`round ${round}`);
    const attempt = register(t, server, bundle, Math.min(1, percent / 100));
    await attempt.reached;
    await sleep(Math.max(0, percent / 100 - 1) * 2 * msAfterLastByte);
    await server.stop('SIGKILL');
    const wasAcknowledged = await attempt.isAcknowledged;
    const leftByKill = filesOnDisk();

    server = await startServer(t, { dataDir });
    const admin = connectTo(t, server);
    const isNew = (await admin.ask('describe', { name: 'f' })).version === facts.version;
    if (isNew) kept.push(facts);
    t.ok(isNew || !wasAcknowledged, `round ${round}: what was acknowledged is there`);
    t.strictSame(pathsUnder(dataDir).sort(), pathsFor(kept), 'nothing else is');
    t.equal(await admin.call('f', READ_BACK), kept.at(-1).answer);
    tally[wasAcknowledged ? 'acknowledged' : isNew ? 'unacknowledged' : 'lost']++;
    if (leftByKill > filesOnDisk()) tally.hadLitter++;
  }
  t.ok(tally.hadLitter > 0, 'some kills came in the middle of the work');
  t.comment(JSON.stringify(tally));
});
