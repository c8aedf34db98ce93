// The way of a bundle of format 2 to a server, when all goes well and when it does not.
import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { appendFileSync, rmSync, statSync, truncateSync, writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import t from 'tap';
import { UPLOAD_COMMAND, encodeManifest, readWanted, sha256Of } from '../../server/protocol/index.js';
import { issueTokenOnAll, uploadFolder } from '../../server/remote/index.js';
import { eventually, startServer, tempDir } from '../support/server.js';
import { MB, deploy, folderBundle, namesIn, noise, pathsUnder, smallFiles } from './folder-support.js';
import { adminToken, connectTo, failureOf, fileWriter } from './support.js';

t.setTimeout(600_000);

const write = fileWriter(t);
const server = await startServer(t, { args: ['--max-message-size', '64KB'] });
const admin = connectTo(t, server);

/** Sends the first `bytes` of what the server wants, and then waits for `next`. */
const sendPart = ({ client }, bundle, bytes, next) =>
  uploadFolder(client, bundle.manifest, async function* (wanted) {
    const chunks = [];
    for await (const chunk of readWanted(bundle, wanted)) chunks.push(chunk);
    yield Buffer.concat(chunks).subarray(0, bytes);
    await next();
    yield Buffer.concat(chunks).subarray(bytes);
  });

const partialBytes = ({ dataDir }) =>
  namesIn(dataDir, 'partial-uploads').reduce(
    (sum, name) => sum + statSync(join(dataDir, 'partial-uploads', name)).size,
    0,
  );

t.test('a manifest and files of any size pass through the smallest messages', async (t) => {
  const big = noise('any', 3 * MB + 1);
  const files = { ...smallFiles('any', 3000), big: { onDisk: write('big', big) }, empty: '' };
  t.matchStrict(await deploy(admin, folderBundle({ files })), { status: 'added', sentFiles: 3003 });
  t.equal(
    await admin.call('f', "[hash('big'), hash('a/49/2999')]"),
    [big, files['a/49/2999']].map(sha256Of).join(),
  );
  t.matchStrict(await deploy(admin, folderBundle({ files, label: 'edited' })), {
    status: 'replaced',
    sentFiles: 1,
  });
});

t.test('an upload goes on where a cut connection left it, within a file too', async (t) => {
  const seen = { connections: 0, bytes: 0 };
  const proxy = createServer((near) => {
    const far = connect(Number(server.address.split(':')[1]), '127.0.0.1');
    const cutAt = seen.bytes + 10 * MB;
    seen.connections++;
    near.on('data', ({ length }) => (seen.bytes += length) > cutAt && near.destroy());
    near.pipe(far).pipe(near);
    // The server's end stays open, as when a network fails.
    for (const socket of [near, far]) {
      socket.on('error', () => {});
      t.teardown(() => socket.destroy());
    }
  });
  await once(proxy.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => proxy.close());
  const viaProxy = connectTo(
    t,
    { address: `127.0.0.1:${proxy.address().port}` },
    { token: adminToken(server) },
  );
  const big = noise('cut', 24 * MB);
  await deploy(viaProxy, folderBundle({ files: { big } }));
  t.ok(seen.connections >= 3, `${seen.connections} connections, none of which carried half of the file`);
  t.equal(await admin.call('f', "hash('big')"), sha256Of(big));
  t.strictSame(namesIn(server.dataDir, 'partial-uploads'), []);
});

t.test('a later command resumes too, and two at once both succeed', async (t) => {
  const files = { ...smallFiles('later', 100), big: noise('later', 8 * MB) };
  const stop = () =>
    eventually(() => partialBytes(server) > 5 * MB).then(() => Promise.reject(new Error('stopped')));
  await t.rejects(sendPart(admin, await folderBundle({ files }), 6 * MB, stop), /stopped/);
  const { sentFiles, sentBytes } = await deploy(admin, folderBundle({ files, label: 'edited meanwhile' }));
  t.strictSame([sentFiles, sentBytes < 3 * MB], [2, true]);
  t.equal(await admin.call('f', "hash('big')"), sha256Of(files.big));

  const big = noise('twice', 8 * MB);
  await Promise.all(['f', 'f', 'g'].map((name) => deploy(admin, folderBundle({ name, files: { big } }))));
  for (const name of ['f', 'g']) t.equal(await admin.call(name, "hash('big')"), sha256Of(big));
});

t.test("a file that changes on the author's disk is named, and nothing wrong is stored", async (t) => {
  const changed = /the file "data" changed while it was being uploaded/;
  for (const size of [1000, MB]) {
    const content = noise('changing', size);
    for (const [change, message] of [
      [(path) => writeFileSync(path, noise('other', size)), changed],
      [(path) => appendFileSync(path, 'x'), changed],
      [(path) => truncateSync(path, size - 1), changed],
      [(path) => rmSync(path), /data: no such file/],
    ]) {
      const bundle = await folderBundle({ files: { data: { onDisk: write('data', content) } } });
      change(write('data', content));
      t.matchStrict((await failureOf(deploy(admin, bundle))).message, message);
    }
    await deploy(admin, folderBundle({ files: { data: content } }));
    t.equal(await admin.call('f', "hash('data')"), sha256Of(content));
  }
});

t.test("a team that knows the hash of another's file gets neither it nor news of it", async (t) => {
  const teamOf = async (name) =>
    connectTo(t, server, { token: await issueTokenOnAll([admin.client], name, `${name}_`) });
  const [a, b] = [await teamOf('a'), await teamOf('b')];
  const files = { large: noise('secret', MB), small: 'secret' };
  await deploy(a, folderBundle({ name: 'a_f', files }));
  t.matchStrict(
    await deploy(a, folderBundle({ name: 'a_g', files })),
    { sentFiles: 1 },
    'its own files are not sent again',
  );

  const claim = await folderBundle({ name: 'b_f', files });
  for (const content of Object.values(files)) {
    const guess = new Map([
      ...claim.contents,
      [sha256Of(Buffer.from(content)), Buffer.alloc(content.length)],
    ]);
    t.matchStrict(
      (await failureOf(deploy(b, { ...claim, contents: guess }))).message,
      /does not match its hash/,
    );
  }
  t.equal(await a.call('a_f', "read('small')"), 'secret');
  const range = { sha256: sha256Of(files.large), start: 0, end: 10 };
  t.matchStrict(await failureOf(b.ask('download_files', { ranges: [range] })), { kind: 'permission_denied' });
  await deploy(b, claim);
  const inode = "fs.statSync('large').ino";
  t.equal(await b.call('b_f', inode), await a.call('a_f', inode), 'what both have sent is stored once');

  const late = await folderBundle({ name: 'b_f', files: { big: noise('revoked', 2 * MB) } });
  const revoke = () => admin.ask('revoke_token', { name: 'b' });
  t.matchStrict(
    await failureOf(sendPart(b, late, MB, revoke)),
    { kind: 'unauthenticated' },
    'revoking stops an upload',
  );
});

t.test('the server checks whatever a client sends', async (t) => {
  const bundle = await folderBundle({ label: 'by hand' });
  const packed = gzipSync(encodeManifest(bundle.manifest));
  const put = async (
    body,
    { client = admin.client, cmd = UPLOAD_COMMAND, manifestBytes = body.length } = {},
  ) => {
    const call = client.put();
    try {
      const appMetadata = Buffer.from(JSON.stringify({ manifestBytes }));
      await call.send({ flightDescriptor: { type: 2, cmd: Buffer.from(cmd) }, appMetadata });
      for (let at = 0; at < body.length; at += 50_000)
        await call.send({ dataBody: body.subarray(at, at + 50_000) });
      call.end();
      return [await call.answer(), await call.answer()];
    } finally {
      call.close();
    }
  };
  const escaping = { ...bundle.manifest, links: [{ path: 'l', target: '../../../admin-token' }] };
  const whole = Buffer.concat([packed, ...bundle.contents.values()]);
  for (const [attempt, message] of [
    [() => put(packed, { client: connectTo(t, server, {}).client }), /needs an admin token/],
    [() => put(packed, { cmd: 'other' }), /UNIMPLEMENTED/],
    [() => put(packed, { manifestBytes: -1 }), /manifestBytes should be/],
    [() => put(packed, { manifestBytes: 2 ** 40 }), /over the limit of 64MB/],
    [() => put(gzipSync(Buffer.alloc(65 * MB))), /over the limit of 64MB/],
    [() => put(Buffer.from('plain')), /not gzip/],
    [() => put(gzipSync(encodeManifest(escaping))), /no file or folder of the bundle/],
    [() => put(packed), /ended before/],
    [() => put(Buffer.concat([whole, Buffer.of(0)]), { manifestBytes: packed.length }), /more bytes/],
    [() => admin.ask('register', { modules: [{ version: bundle.version, source: '' }] }), /is missing/],
    [
      () => admin.ask('download_files', { ranges: [{ sha256: '../registry.json', start: 0, end: 9 }] }),
      /sha256/,
    ],
  ]) {
    t.matchStrict((await failureOf(attempt())).message, message);
  }
  t.strictSame(await put(packed), [
    { wanted: [], maxMessageBytes: 65536 },
    { version: bundle.version, repaired: false },
  ]);
});

t.test('a full disk is refused in words, and gets its space back', async (t) => {
  const dataDir = tempDir(t);
  if (spawnSync('mount', ['-t', 'tmpfs', '-o', 'size=8m', 'tmpfs', dataDir]).status !== 0)
    return t.pass('a full disk', { skip: 'no tmpfs can be mounted here' });
  t.teardown(() => spawnSync('umount', ['-l', dataDir]));
  const admin = connectTo(t, await startServer(t, { dataDir }));
  await deploy(admin, folderBundle({ label: 'old' }));
  const before = pathsUnder(dataDir, 'bundles');

  const tooBig = folderBundle({ files: { big: noise('full', 9 * MB) } });
  t.matchStrict(
    (await failureOf(deploy(admin, tooBig))).message,
    /nothing changed \(it needs 9MB, and .* is free\); the disk is full/,
  );
  for (const files of [{ big: noise('full', 5 * MB) }, smallFiles('full', 1500)]) {
    const fill = () => writeFileSync(join(dataDir, 'filler'), Buffer.alloc(4 * MB));
    t.matchStrict(await failureOf(sendPart(admin, await folderBundle({ files }), 1000, fill)), {
      kind: 'storage',
      message: /the disk is full/,
    });
    t.strictSame([...pathsUnder(dataDir, 'bundles'), ...namesIn(dataDir, 'partial-uploads')], before);
    rmSync(join(dataDir, 'filler'));
  }
  t.equal(await admin.call('f', 'label'), 'old');
  t.matchStrict(await deploy(admin, folderBundle({ files: { big: noise('full', 5 * MB) } })), {
    status: 'replaced',
  });
});

t.test('a server that is told to stop does not wait for an upload', async (t) => {
  const server = await startServer(t, { args: ['--drain-timeout', '10m'] });
  const bundle = await folderBundle({ files: { big: noise('stop', 2 * MB) } });
  const stop = () => eventually(() => partialBytes(server) > 0).then(() => server.stop());
  t.matchStrict(await failureOf(sendPart(connectTo(t, server), bundle, MB, stop)), { kind: 'unavailable' });
  t.strictSame(await server.exited, [0, null]);
});
