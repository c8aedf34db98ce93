import t from 'tap';
import { Stream, call, connect, ints, serverStatus } from '../support/exchange.js';
import { eventually, fixture, startServer } from '../support/server.js';

const modules = [fixture('containment/accidents.js'), fixture('containment/neighbour.js')];

await t.test('a bundle with every worker stuck leaves a place for a cold one', async (t) => {
  const args = ['--workers', '2', '--max-workers', '2', '--idle-timeout', '300ms', '--drain-timeout', '1ms'];
  const client = connect(t, await startServer(t, { modules, args }));
  await eventually(async () => (await serverStatus(client)).workers.length === 0, 'idle workers to retire');
  const stuck = [1, 2, 3].map(() => new Stream(client, 'spin_for_ever').send(ints(1)));
  await eventually(async () => (await serverStatus(client)).queuedBatches === 2);
  t.strictSame(await call(client, 'neighbour', ints(1)), [2]);
  for (const stream of stuck) stream.call.cancel();
});

await t.test('with one place for two busy bundles, they take turns', async (t) => {
  const client = connect(
    t,
    await startServer(t, { modules, args: ['--workers', '2', '--max-workers', '1'] }),
  );
  let busy = true;
  let answered = 0;
  const hogs = [1, 2, 3].map(async () => {
    while (busy) answered += (await call(client, 'block', ints(20))).length;
  });
  await eventually(() => answered > 0);
  t.strictSame(await call(client, 'neighbour', ints(1)), [2]);
  t.ok((await serverStatus(client)).workers.length <= 1);
  busy = false;
  await Promise.all(hogs);
});

await t.test('--workers bounds a bundle, and all of them are used', async (t) => {
  const client = connect(t, await startServer(t, { modules, args: ['--workers', '2'] }));
  const pids = new Set();
  await eventually(async () => {
    const calls = [1, 2, 3, 4].flatMap(() => [call(client, 'block', ints(20)), call(client, 'pid', ints(0))]);
    for (const [answer] of await Promise.all(calls)) if (answer !== 20) pids.add(answer);
    return pids.size > 1;
  });
  const { functions } = await serverStatus(client);
  t.equal(functions.find(({ name }) => name === 'pid').workers, 2);
});
