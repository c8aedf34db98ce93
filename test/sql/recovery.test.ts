// FLIGHT_UDF_TEST_ROWS=200000000 runs these at full size, which takes minutes in the dev profile.
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import t from 'tap';
import { fixture, startServer } from '../support/server.js';
import { checkedSum, pausePoint, query, runSql } from '../support/sql.js';

const rows = Number(process.env.FLIGHT_UDF_TEST_ROWS ?? 2_000_000);
const modules = [fixture('sql/pausing.js'), fixture('sql/positions.js')];
const shared = await startServer(t, { modules });
t.setTimeout(0);

/** Relays to `address`, and cuts every connection once, when `cutAt` bytes have gone in `direction`. */
async function startCuttingProxy(t, address, direction, cutAt) {
  const [host, port] = address.split(':');
  const sockets = new Set();
  const proxy = { bytes: 0, hasCut: false };
  const cut = () => sockets.forEach((socket) => socket.destroy());
  const relay = (from, to, isCounted) => {
    sockets.add(from.setNoDelay());
    from.on('error', () => {}).on('close', () => to.destroy());
    from.on('data', (chunk) => {
      if (isCounted) proxy.bytes += chunk.length;
      if (proxy.hasCut || proxy.bytes < cutAt || !isCounted || chunk.length < 4096) return to.write(chunk);
      proxy.hasCut = true;
      from.pause();
      return to.write(chunk.subarray(0, chunk.length / 2), cut);
    });
  };
  const listener = createServer((client) => {
    const server = connect(Number(port), host);
    relay(client, server, direction === 'request');
    relay(server, client, direction === 'reply');
  }).listen(0, '127.0.0.1');
  await once(listener, 'listening');
  t.teardown(() => (cut(), listener.close()));
  return Object.assign(proxy, { address: `127.0.0.1:${listener.address().port}` });
}

t.test('the answer is exact when the server is killed and restarted', { timeout: 0 }, async (t) => {
  const server = await startServer(t, { modules });
  const pause = pausePoint(t, rows / 2);
  const { sql, answer } = checkedSum(rows, pause.call);
  const result = query(['--server', server.address, '--retry-budget', '60s'], sql);
  await pause.reached();
  await server.stop('SIGKILL');
  await startServer(t, { modules, listen: server.address, dataDir: server.dataDir });
  t.strictSame(await result, answer);
});

for (const flags of [[], ['--no-pipelining']]) {
  t.test(`the answer is exact when a worker is killed ${flags}`, { timeout: 0 }, async (t) => {
    const pause = pausePoint(t, rows / 2);
    const { sql, answer } = checkedSum(rows, pause.call);
    const result = query(['--server', shared.address, ...flags], sql);
    process.kill((await pause.reached()).worker, 'SIGKILL');
    t.strictSame(await result, answer);
  });
}

for (const direction of ['request', 'reply']) {
  t.test(
    `the answer is exact when the connection is cut inside a ${direction}`,
    { timeout: 0 },
    async (t) => {
      const proxy = await startCuttingProxy(t, shared.address, direction, rows * 2);
      const { sql, answer } = checkedSum(rows, (x) => `add_one(${x})`);
      t.strictSame(await query(['--server', proxy.address], sql), answer);
      t.ok(proxy.hasCut);
    },
  );
}

t.test('a server that stays down fails the query once the budget is spent', async (t) => {
  const server = await startServer(t, { modules });
  const pause = pausePoint(t, 100_000);
  const { sql } = checkedSum(2_000_000, pause.call);
  const result = runSql(['--server', server.address, '--retry-budget', '500ms', '-c', sql]);
  await pause.reached();
  await server.stop('SIGKILL');
  t.matchStrict(await result, { code: 1, stdout: /^$/, stderr: server.address });
});
