// An error's causes reach the caller from a row, from a setup and from the loading of a module.
import { once } from 'node:events';
import { createServer } from 'node:net';
import t from 'tap';
import { connectTo, failureOf } from '../deploy/support.js';
import { fixture, startServer } from '../support/server.js';

const module = fixture('gateway/causes.js');
const admin = connectTo(t, await startServer(t, { modules: [module] }));
const ROOT = '; caused by Error: the root (code E_ROOT)';

t.test('a failed fetch says why it failed', async (t) => {
  const rude = createServer((socket) => socket.once('data', () => socket.resetAndDestroy()));
  await once(rude.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => rude.close());
  t.matchStrict(
    (await failureOf(admin.call('fetch_port', String(rude.address().port)))).message,
    /^fetch_port failed at row 0: TypeError: fetch failed; caused by Error: read ECONNRESET/,
  );
});

t.test('a long message leaves room for its cause', async (t) => {
  const { message } = await failureOf(admin.call('fail_at_length', '100000'));
  t.matchStrict(message, /^fail_at_length failed at row 0: Error: long long /);
  t.matchStrict(message, ROOT);
});

t.test('a failed setup and a failed import have their causes', async (t) => {
  const failureIn = (place) => failureOf(admin.register(module, { env: { FAIL_IN: place } }));
  t.matchStrict((await failureIn('setup')).message, `the setup of fetch_port threw Error: no setup${ROOT}`);
  t.matchStrict((await failureIn('load')).message, `Error: no module${ROOT}`);
});
