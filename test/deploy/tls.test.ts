import { execFileSync, spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { runCli, startServer, tempDir } from '../support/server.js';
import { connectTo, failureOf, fileWriter, moduleOf } from './support.js';

if (spawnSync('openssl', ['version']).error) t.plan(0, 'openssl is needed to make certificates');

const folder = tempDir(t);
const file = (name) => join(folder, name);
const pem = (name) => readFileSync(file(name));

function certify(name, signer, altName) {
  const key = [
    '-newkey',
    'ec',
    '-pkeyopt',
    'ec_paramgen_curve:prime256v1',
    '-nodes',
    '-keyout',
    `${name}.key`,
  ];
  const leaf = signer
    ? ['-CA', `${signer}.pem`, '-CAkey', `${signer}.key`, '-addext', 'basicConstraints=CA:FALSE']
    : [];
  const names = altName ? ['-addext', `subjectAltName=${altName}`] : [];
  const words = [
    'req',
    '-x509',
    '-days',
    '2',
    '-subj',
    `/CN=${name}`,
    '-out',
    `${name}.pem`,
    ...key,
    ...leaf,
    ...names,
  ];
  execFileSync('openssl', words, { cwd: folder, stdio: 'pipe' });
}
certify('ca');
certify('other-ca');
certify('server', 'ca', 'IP:127.0.0.1');
certify('misnamed', 'ca', 'DNS:localhost');
certify('client', 'ca');
certify('stranger', 'other-ca');

const identity = (name) => ['--tls-cert', file(`${name}.pem`), '--tls-key', file(`${name}.key`)];
const isRefused = async (t, server, tls, title) =>
  t.matchStrict(
    await failureOf(connectTo(t, server, { tls }).names()),
    { message: 'cannot reach the server' },
    title,
  );

t.test('TLS with client certificates', async (t) => {
  const server = await startServer(t, { args: [...identity('server'), '--tls-client-ca', file('ca.pem')] });
  const flags = ['--tls-ca', file('ca.pem'), ...identity('client')];
  t.matchStrict(await server.cli(['register', fileWriter(t)('f.ts', moduleOf({ f: 'private' })), ...flags]), {
    code: 0,
  });
  t.strictSame(await server.cli(['call', 'f', ...flags]), { code: 0, stdout: 'private\n', stderr: '' });
  t.matchStrict(await server.cli(['list']), { code: 1, stderr: 'pass --tls' });

  const client = { cert: pem('client.pem'), key: pem('client.key') };
  const ca = pem('ca.pem');
  await isRefused(t, server, { ca }, 'no client certificate');
  await isRefused(
    t,
    server,
    { ca, cert: pem('stranger.pem'), key: pem('stranger.key') },
    "another authority's client",
  );
  await isRefused(t, server, { ...client, ca: pem('other-ca.pem') }, "another authority's server");
  await isRefused(t, server, client, 'an authority that is not among the roots');
  const certified = connectTo(t, server, { tls: { ...client, ca } });
  t.matchStrict(
    await failureOf(certified.ask('unregister', { names: ['f'] })),
    { kind: 'unauthenticated' },
    'a certificate is no token',
  );
});

t.test("TLS alone, where the certificate must bear the server's name", async (t) => {
  const server = await startServer(t, { args: identity('misnamed') });
  const tls = { ca: pem('ca.pem') };
  await isRefused(t, server, tls, 'another name');
  t.strictSame(
    await connectTo(t, { address: server.address.replace('127.0.0.1', 'localhost') }, { tls }).names(),
    [],
  );
});

t.test('wrong files are named', async (t) => {
  const serve = (...flags) =>
    runCli(['serve', '--listen', '127.0.0.1:0', '--data-dir', tempDir(t), ...flags]);
  t.matchStrict(await serve('--tls-cert', file('server.pem'), '--tls-key', file('client.key')), {
    code: 1,
    stderr: /client\.key is not the key of .*server\.pem/,
  });
  t.matchStrict(await serve('--tls-client-ca', file('ca.pem')), { code: 1, stderr: 'needs --tls-cert' });
});
