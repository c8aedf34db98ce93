import { status } from '@grpc/grpc-js';
import t from 'tap';
import { call, connect, failureOf, ints, serverStatus } from '../support/exchange.js';
import { eventually, fixture, startServer } from '../support/server.js';

const modules = [fixture('containment/accidents.js'), fixture('containment/neighbour.js')];
const server = await startServer(t, { modules, args: ['--workers', '1', '--worker-memory', '160MB'] });
const client = connect(t, server);
const workerPid = async () => (await call(client, 'pid', ints(0)))[0];

/** Calls the other bundle again and again until `work` ends. */
async function besideNeighbour(t, work) {
  let working = true;
  const answers = new Set();
  const neighbour = (async () => {
    do answers.add((await call(client, 'neighbour', ints(41)))[0]);
    while (working);
  })();
  const result = await work.finally(() => (working = false));
  await neighbour;
  t.strictSame([...answers], [42], 'the other bundle answered throughout');
  return result;
}

const accidents = [
  ['spin', status.DEADLINE_EXCEEDED, /timed out.* 700ms/],
  ['spin_later', status.DEADLINE_EXCEEDED, /timed out/],
  ['hang', status.DEADLINE_EXCEEDED, /timed out/],
  ['native', status.DEADLINE_EXCEEDED, /timed out/],
  ['heap', status.RESOURCE_EXHAUSTED, /out of memory.* 160MB/],
  ['buffers', status.RESOURCE_EXHAUSTED, /out of memory.*--worker-memory/],
  ['huge_array', status.RESOURCE_EXHAUSTED, /out of memory/],
  ['exit', status.ABORTED, /exit with code 3/],
  ['exit_later', status.ABORTED, /exit with code 4/],
  ['abort', status.ABORTED, /aborted \(SIGABRT\)/],
  ['garble_pipe', status.ABORTED, /a frame of \d+ bytes is over the limit/],
  ['late_throw', status.UNKNOWN, /TypeError: too late/],
  ['overflow', status.UNKNOWN, /RangeError: Maximum call stack/],
  ['unprintable', status.UNKNOWN, /cannot be printed/],
];

for (const [name, code, cause] of accidents) {
  await t.test(name, async (t) => {
    const failure = await besideNeighbour(t, failureOf(call(client, name, ints(1))));
    t.matchStrict(failure, { code, function: name, notStarted: false, message: cause });
    t.matchStrict(failure.message, name);
    t.strictSame(await call(client, name, ints(5)), [5], 'the function works on the next call');
    const { workerRestarts } = (await serverStatus(client)).functions.find((fn) => fn.name === name);
    t.ok(Object.values(workerRestarts).reduce((a, b) => a + b, 0) <= 1, 'it cost one worker at most');
  });
}

for (const name of ['throw_after_answer', 'stray_rejection']) {
  await t.test(`${name} keeps its answer, and the worker is replaced`, async (t) => {
    const before = await workerPid();
    t.strictSame(await call(client, name, ints(1)), [1]);
    await eventually(async () => (await workerPid()) !== before);
    t.ok(server.logs.some((line) => line.function === name && /uncaught exception/.test(line.msg)));
  });
}

await t.test('a flood of output is thinned, and its call succeeds', async (t) => {
  const before = server.logs.length;
  t.strictSame(await besideNeighbour(t, call(client, 'flood', ints(1))), [1]);
  const note = await eventually(() => server.logs.find(({ msg }) => /^\d{5,} lines .* dropped/.test(msg)));
  t.matchStrict(note, { function: 'flood', level: 'warn' });
  t.ok(server.logs.some(({ source, msg }) => source === 'stderr' && /thinned/.test(msg)));
  t.ok(server.logs.length - before < 10_000);
});
