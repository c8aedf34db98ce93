// A time-out bounds one call of the author's code, through real workers. These functions declare 1.5 s.
import { status } from '@grpc/grpc-js';
import t from 'tap';
import { call, failureOf } from '../support/exchange.js';
import { column, plusOne, startSlowServer, upTo } from './support.js';

const { client, statsOf } = await startSlowServer(t, ['--workers', '1']);

const ROWS = {
  blocks: 90,
  waits: 90,
  waits_then_blocks: 45,
  blocks_between_waits: 10,
  in_groups: 90,
  in_vectors: 90,
};

for (const [name, rows] of Object.entries(ROWS)) {
  await t.test(`a batch of ${name} may outlast the time-out`, async (t) => {
    const values = upTo(rows);
    t.strictSame(await call(client, name, column(values)), plusOne(values));
    t.strictSame((await statsOf(name)).workerRestarts, {});
  });
}

for (const [name, rows, stuck] of [
  ['spins_once', 60, 41],
  ['hangs_once', 200, 141],
  ['spins_when_permitted', 4, 2],
]) {
  await t.test(`${name} fails with its stuck row`, async (t) => {
    // The first two rows are the same, so the stuck row's number among those that are run is another.
    const values = upTo(rows).with(1, 0).with(stuck, -1);
    t.matchStrict(await failureOf(call(client, name, column(values))), {
      code: status.DEADLINE_EXCEEDED,
      row: stuck,
      message: new RegExp(`^${name} timed out at row ${stuck}: one call did not finish within 1500ms\\.`),
    });
  });
}
