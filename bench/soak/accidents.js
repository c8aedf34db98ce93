// How soon each accident fails, and how long another bundle's calls take meanwhile.
import { Stream, call, connect, failureOf, ints } from '../../test/support/exchange.js';
import { fixture, startServer } from '../../test/support/server.js';
import { milliseconds } from './measure.js';

/** What the fixture's hanging functions declare. */
const TIMEOUT_MS = 700;
const STALL_MS = 250;
const NAMES = 'spin spin_later hang native heap buffers exit abort overflow late_throw unprintable'.split(
  ' ',
);

/** @param {import('./measure.js').Run} run */
export async function accidents(run) {
  const modules = [fixture('containment/accidents.js'), fixture('containment/neighbour.js')];
  const client = connect(run, await startServer(run, { modules, args: ['--worker-memory', '160MB'] }));
  const neighbour = new Stream(client, 'neighbour');
  await neighbour.send(ints(1)).next();
  for (const name of NAMES) {
    await call(client, name, ints(0));
    let failedAfter;
    let slowest = 0;
    const failing = milliseconds(() => failureOf(call(client, name, ints(1)))).then(
      (ms) => (failedAfter = ms),
    );
    while (failedAfter === undefined) {
      slowest = Math.max(slowest, await milliseconds(() => neighbour.send(ints(1)).next()));
    }
    await failing;
    run.check(
      failedAfter < 2 * TIMEOUT_MS && slowest < STALL_MS,
      `${name} failed after ${failedAfter} ms; the other bundle's slowest call took ${slowest} ms`,
    );
  }
}
