import { once } from 'node:events';
import { statSync } from 'node:fs';
import { join } from 'node:path';
import grpc from '@grpc/grpc-js';
import t from 'tap';
import { Access } from '../../server/gateway/access.js';
import { resolveTokens } from '../../server/gateway/security.js';
import { isLocal, parseAddress } from '../../server/protocol/index.js';
import { flightService } from '../../server/remote/index.js';
import { eventually, runCli, startServer, tempDir } from '../support/server.js';
import { connectTo, contentsOf, failureOf, fileWriter, moduleOf, secretReader } from './support.js';

const CALL_TOKEN = 'a-token-for-callers';
const server = await startServer(t, { env: { FLIGHT_UDF_CALL_TOKEN: CALL_TOKEN } });
const admin = connectTo(t, server);
const write = fileWriter(t);
const issue = async (name) =>
  (await server.cli(['token', 'issue', name, '--prefix', `${name}_`])).stdout.trim();
const [geoToken, adsToken, revokedToken] = await Promise.all(['geo', 'ads', 'old'].map(issue));
const [geo, ads] = [geoToken, adsToken].map((token) => connectTo(t, server, { token }));

t.test('a team changes the names under its prefix', async (t) => {
  await geo.register(write('geo.ts', secretReader(['geo_f'])), { env: { SECRET: 'hush' } });
  const path = write('geo.ts', moduleOf({ geo_f: 'two' }));
  t.matchStrict(
    await runCli(['register', path, '--server', server.address], { env: { FLIGHT_UDF_TOKEN: geoToken } }),
    { code: 0 },
  );
  t.matchStrict((await geo.ask('history')).history, [{ by: 'geo' }, { by: 'geo' }]);
  t.strictSame((await ads.ask('history')).history, [], "and sees nobody else's history");
});

t.test('every admin action is refused without the right token', async (t) => {
  t.matchStrict(await server.cli(['token', 'revoke', 'old']), { code: 0 });
  const { version } = await admin.ask('describe', { name: 'geo_f' });
  const snapshot = await admin.ask('export');
  const modules = [{ version, source: 'geo.ts' }];
  const bodies = {
    upload: undefined,
    platform: {},
    stage: { modules },
    register: { modules },
    rollback: { functions: [{ name: 'geo_f' }] },
    unregister: { names: ['geo_f'] },
    versions: { name: 'geo_f' },
    history: { name: 'geo_f' },
    clear_cache: { name: 'geo_f' },
    issue_token: { name: 'mine', prefix: 'geo_', sha256: '0'.repeat(64) },
    revoke_token: { name: 'geo' },
    list_tokens: {},
    export: {},
    download: { version },
    download_files: { ranges: [] },
    import: { snapshot },
  };
  const forCallers = ['protocol_version', 'watch', 'status', 'functions', 'describe'];
  const offered = (await admin.client.listActions()).map(({ type }) => type.replace('flight_udf.', ''));
  t.strictSame(
    offered.filter((name) => !forCallers.includes(name)).sort(),
    Object.keys(bodies).sort(),
    'none is left out',
  );

  const before = contentsOf(server.dataDir);
  for (const [title, token, kind] of [
    ['none', undefined, 'unauthenticated'],
    ['wrong', `${geoToken}x`, 'unauthenticated'],
    ['revoked', revokedToken, 'unauthenticated'],
    ['call', CALL_TOKEN, 'permission_denied'],
    ["another team's", adsToken, 'permission_denied'],
  ]) {
    const caller = connectTo(t, server, { token });
    for (const [action, body] of Object.entries(bodies)) {
      // A bundle has no names until it is loaded, and the platform is every team's.
      if (['upload', 'platform'].includes(action) && token === adsToken) continue;
      t.matchStrict(await failureOf(caller.ask(action, body)), { kind }, `${action}, ${title}`);
    }
  }
  t.strictSame(contentsOf(server.dataDir), before);
});

t.test("a refusal has gRPC's own status", async (t) => {
  const client = new grpc.Client(server.address, grpc.credentials.createInsecure());
  t.teardown(() => client.close());
  const { path, requestSerialize, responseDeserialize } = flightService.DoAction;
  for (const [token, status] of [
    [revokedToken, grpc.status.UNAUTHENTICATED],
    [adsToken, grpc.status.PERMISSION_DENIED],
    [geoToken, grpc.status.NOT_FOUND],
  ]) {
    const metadata = new grpc.Metadata();
    metadata.set('authorization', `Bearer ${token}`);
    const action = { type: 'flight_udf.unregister', body: Buffer.from('{"names":["geo_absent"]}') };
    const call = client.makeServerStreamRequest(
      path,
      requestSerialize,
      responseDeserialize,
      action,
      metadata,
    );
    const [{ code }] = await once(call, 'error');
    t.equal(code, status);
  }
});

t.test("a team cannot reach another's names or settings by a side door", async (t) => {
  const denied = { kind: 'permission_denied' };
  t.matchStrict(
    await failureOf(ads.register(write('both.ts', moduleOf({ ads_f: '', geo_new: '' })))),
    denied,
  );
  t.matchStrict(
    await failureOf(ads.register(write('ads.ts', secretReader(['ads_f'])), { keepEnvOf: 'geo_f' })),
    denied,
  );
  t.strictSame(await admin.names(), ['geo_f']);
});

t.test('a token revoked while its module loads changes nothing', async (t) => {
  const go = `${write('gate/x', '')}.go`;
  const source = `${moduleOf({ ads_late: '' })}import { existsSync } from 'node:fs';
    console.log('loading late');
    while (!existsSync(${JSON.stringify(go)})) await new Promise((resolve) => setTimeout(resolve, 10));`;
  const refusal = failureOf(ads.register(write('late.ts', source)));
  await eventually(() => JSON.stringify(server.logs).includes('loading late'));
  await admin.ask('revoke_token', { name: 'ads' });
  write('gate/x.go', '');
  t.matchStrict(await refusal, { kind: 'unauthenticated' });
  t.strictSame(await admin.names(), ['geo_f']);
});

t.test('calling takes any valid token', async (t) => {
  for (const token of [CALL_TOKEN, geoToken])
    t.equal(await connectTo(t, server, { token }).call('geo_f'), 'two');
  for (const token of [undefined, revokedToken]) {
    const caller = connectTo(t, server, { token });
    for (const attempt of [() => caller.call('geo_f'), caller.names])
      t.matchStrict(await failureOf(attempt()), { kind: 'unauthenticated' });
  }
  t.matchStrict(await runCli(['list', '--server', server.address], { cwd: tempDir(t) }), {
    code: 1,
    stderr: /needs a call token.*--data-dir, or --token/,
  });
});

t.test('tokens are kept private', async (t) => {
  for (const name of ['admin-token', 'registry.json'])
    t.equal(statSync(join(server.dataDir, name)).mode & 0o777, 0o600);
  const listed = await server.cli(['token', 'list']);
  t.matchStrict(listed.stdout, /geo +geo_/);
  t.notMatch(JSON.stringify([contentsOf(server.dataDir), server.logs, listed]), geoToken);
});

t.test('a token file is read as people save it, and an empty token is refused', async (t) => {
  const guarded = await startServer(t, { args: ['--call-token-file', write('token', '\uFEFFsecret\r\n')] });
  t.strictSame(await connectTo(t, guarded, { token: 'secret' }).names(), []);
  t.hasStrict(await failureOf(connectTo(t, guarded, {}).names()), { kind: 'unauthenticated' });
  const words = ['serve', '--listen', '127.0.0.1:0', '--data-dir', tempDir(t), '--call-token', ' '];
  t.matchStrict(await runCli(words), { code: 1, stderr: 'the token in --call-token is empty' });
});

t.test('listening beyond this machine needs a call token or an opt-out', async (t) => {
  const log = { info() {}, warn() {} };
  const open = (config) =>
    resolveTokens({ listen: parseAddress('0.0.0.0:0'), dataDir: tempDir(t), log, ...config });
  await t.rejects(open({}), /--call-token.*--allow-anonymous/);
  await t.rejects(open({ callToken: 'same', adminToken: 'same' }), /must differ/);
  t.hasStrict(await open({ callToken: 'secret' }), { callToken: 'secret' });
  const access = new Access({ ...(await open({ allowAnonymous: true })), issuedTokens: () => [] });
  t.doesNotThrow(() => access.requireCaller(undefined));
  t.throws(() => access.requireAdmin(undefined), { kind: 'unauthenticated' });

  const local = ['127.0.0.2:1', 'localhost:1', '[::1]:1', '[::ffff:127.0.0.1]:1', 'unix:/a'];
  const remote = ['0.0.0.0:1', '[::]:1', '10.0.0.1:1', '127.0.0.1.example:1'];
  t.strictSame(
    [...local, ...remote].filter((text) => isLocal(parseAddress(text))),
    local,
  );
});
