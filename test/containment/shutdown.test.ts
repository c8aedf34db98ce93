import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { status } from '@grpc/grpc-js';
import t from 'tap';
import { Stream, call, connect, ints, serverStatus } from '../support/exchange.js';
import { isRunning } from '../support/processes.js';
import { eventually, fixture, startServer, tempDir } from '../support/server.js';
import { closedGate } from './gate.js';

const modules = [fixture('containment/accidents.js')];

await t.test('SIGTERM finishes what has begun, and ends idle streams', async (t) => {
  const server = await startServer(t, { modules, args: ['--drain-timeout', '1h'] });
  const client = connect(t, server);
  const idle = new Stream(client, 'pid').send(ints(0));
  const [pid] = await idle.next();
  const gate = closedGate(t);
  const busy = new Stream(client, 'volatile_gated').send(gate.column);
  await eventually(() => server.logs.some(({ msg }) => msg === 'at the gate'));
  const stopped = server.stop('SIGTERM');
  await idle.ended;
  gate.open();
  t.strictSame(await stopped, [0, null]);
  t.strictSame(await busy.next(), [1]);
  for (const stream of [idle, busy])
    t.matchStrict(await stream.ended, { code: status.UNAVAILABLE, notStarted: true });
  await eventually(() => !isRunning(pid));
});

await t.test('a call past the drain deadline is cut off, and not marked safe', async (t) => {
  const server = await startServer(t, { modules, args: ['--drain-timeout', '200ms'] });
  const stream = new Stream(connect(t, server), 'spin_for_ever').send(ints(1));
  await eventually(() => server.logs.some(({ msg }) => msg === 'spinning'));
  t.strictSame(await server.stop('SIGTERM'), [0, null]);
  t.notOk((await stream.ended).notStarted);
  t.ok(server.logs.some(({ unfinished }) => unfinished === 1));
});

await t.test('no worker outlives a killed server, and its socket can be taken again', async (t) => {
  const listen = `unix:${join(tempDir(t), 'a socket')}`;
  const server = await startServer(t, { modules, listen, args: ['--workers', '2'] });
  const client = connect(t, server);
  new Stream(client, 'spin_for_ever').send(ints(1));
  await eventually(() => server.logs.some(({ msg }) => msg === 'spinning'));
  await call(client, 'pid', ints(0));
  const pids = (await serverStatus(client)).workers.map(({ pid }) => pid);
  t.strictSame(pids.map(isRunning), [true, true]);
  await t.rejects(startServer(t, { listen }), /cannot listen on unix:.*in use/);
  await server.stop('SIGKILL');
  await eventually(() => !pids.some(isRunning));

  const again = await startServer(t, { listen, dataDir: server.dataDir });
  t.strictSame(await call(connect(t, again), 'nap', ints(1)), [1]);
});

await t.test("a file at the socket's path is left alone", async (t) => {
  const path = join(tempDir(t), 'notes.txt');
  writeFileSync(path, 'mine');
  await t.rejects(startServer(t, { listen: `unix:${path}` }), /cannot listen/);
});
