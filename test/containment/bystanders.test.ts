// Batches that share a worker with an accident.
import t from 'tap';
import { Stream, call, connect, failureOf, ints, serverStatus } from '../support/exchange.js';
import { eventually, fixture, startServer } from '../support/server.js';
import { closedGate } from './gate.js';

const server = await startServer(t, {
  modules: [fixture('containment/accidents.js')],
  args: ['--workers', '1'],
});
const client = connect(t, server);
const timesLogged = (text) => server.logs.filter(({ msg }) => msg === text).length;

/** Starts a call of a gated function, and waits until it runs. It goes on until `open` is called. */
async function begin(t, name) {
  const before = timesLogged('at the gate');
  const { column, open } = closedGate(t);
  const outcome = call(client, name, column).catch((failure) => failure);
  await eventually(() => timesLogged('at the gate') > before);
  return { outcome, open };
}

await t.test('batches that only waited run elsewhere, volatile ones too', async (t) => {
  // Known to be quick, so that later batches are sent into the worker behind it.
  for (let round = 0; round < 30; round++) await call(client, 'spin', ints(0));
  const [before] = await call(client, 'pid', ints(0));
  const [culprit, ...waiting] = [
    failureOf(call(client, 'spin', ints(1))),
    ...Array.from({ length: 6 }, () => call(client, 'pid', ints(0))),
  ];
  t.equal((await culprit).kind, 'timeout');
  const pids = new Set((await Promise.all(waiting)).flat());
  t.equal(pids.size, 1);
  t.notOk(pids.has(before));
});

await t.test('with a second worker, they do not wait for the time-out', async (t) => {
  const args = ['--workers', '2', '--timeout', '1h', '--drain-timeout', '1ms'];
  const roomy = connect(t, await startServer(t, { modules: [fixture('containment/accidents.js')], args }));
  const [culprit, bystander] = [1, 2].map(() => new Stream(roomy, 'spin_for_ever'));
  await bystander.send(ints(0)).next();
  for (let round = 0; round < 100; round++) await culprit.send(ints(0)).next();
  culprit.send(ints(1));
  t.strictSame(await bystander.send(ints(5)).next(), [5]);
});

for (const [name, kind] of [
  ['spin_later', 'timeout'],
  ['exit_later', 'worker_crashed'],
  ['abort_later', 'worker_crashed'],
  ['hang', 'timeout'],
  ['late_throw', 'function_error'],
]) {
  await t.test(`an immutable batch under way survives ${name}`, async (t) => {
    const { outcome, open } = await begin(t, 'gated');
    const runs = timesLogged('at the gate');
    let failure;
    const failed = failureOf(call(client, name, ints(1))).then((error) => (failure = error));
    // Where nothing tells which batch is to blame, each runs again alone, and the gated one goes first.
    await eventually(() => failure || timesLogged('at the gate') > runs);
    open();
    t.matchStrict(await failed, { kind, function: name });
    t.strictSame(await outcome, [1]);
  });
}

await t.test('a volatile batch under way is not run twice', async (t) => {
  const { outcome } = await begin(t, 'volatile_gated');
  const runs = timesLogged('at the gate');
  await failureOf(call(client, 'exit', ints(1)));
  t.matchStrict(await outcome, {
    kind: 'worker_crashed',
    notStarted: false,
    message: /volatile_gated is volatile/,
  });
  t.equal(timesLogged('at the gate'), runs);
});

await t.test('a worker killed from outside', async (t) => {
  const [pid] = await call(client, 'pid', ints(0));
  const immutable = await begin(t, 'gated');
  const volatile = await begin(t, 'volatile_gated');
  process.kill(pid, 'SIGKILL');
  t.matchStrict(await volatile.outcome, {
    kind: 'worker_crashed',
    notStarted: false,
    message: /killed by SIGKILL/,
  });
  immutable.open();
  t.strictSame(await immutable.outcome, [1]);
});

await t.test('a worker that keeps dying is restarted ever later', async (t) => {
  for (let death = 0; death < 5; death++) await failureOf(call(client, 'exit', ints(1)));
  t.strictSame(await call(client, 'exit', ints(2)), [2]);
  const answeredAt = Date.now();
  const losses = () => server.logs.filter((line) => line.function === 'exit' && line.reason === 'exit');
  const lastLoss = await eventually(() => losses()[5]);
  t.ok(
    answeredAt - new Date(lastLoss.time).getTime() >= 800,
    'the fifth loss in a row is followed by a pause',
  );
  const { functions } = await serverStatus(client);
  t.strictSame(functions.find(({ name }) => name === 'exit').workerRestarts, { exit: 6 });
});
