// A slow batch is shared among real workers, for a caller that knows nothing of it.
import { setTimeout as sleep } from 'node:timers/promises';
import { Message, Schema, Table } from 'apache-arrow';
import t from 'tap';
import { Stream, call, failureOf, serverStatus, tableToMessages } from '../support/exchange.js';
import { eventually } from '../support/server.js';
import { column, plusOne, startSlowServer, upTo } from './support.js';

const { server, client, calls, takeCalls, statsOf } = await startSlowServer(t, [
  '--max-message-size',
  '64KB',
]);
const readyWorkers = async () =>
  (await serverStatus(client)).workers.filter(({ state }) => state === 'ready');
const sorted = (numbers) => numbers.toSorted((a, b) => a - b);

/** Sends one batch with these words in `flight_udf.accept`. Gives the marks of the reply's messages, and their values' bytes. */
async function exchange(name, values, accept) {
  const { schema, batches } = new Table({ n: column(values) });
  const table = new Table(new Schema(schema.fields, new Map([['flight_udf.accept', accept]])));
  const stream = new Stream(client, name);
  for (const message of [tableToMessages(table)[0], tableToMessages(new Table(batches))[1]])
    stream.write(message);
  await stream.nextMessage();
  const marks = [];
  let text = '';
  do {
    const { appMetadata, dataHeader, dataBody } = await stream.nextMessage();
    marks.push(JSON.parse(appMetadata));
    if (dataHeader.length > 0)
      text += dataBody.toString('latin1', Message.decode(dataHeader).header().buffers.at(-1).offset);
  } while ('rowsDone' in marks.at(-1) || marks.at(-1).more);
  stream.call.end();
  return { marks, text };
}

await t.test('one slow batch starts a second worker', async (t) => {
  const stream = new Stream(client, 'pid_blocking').send(column(upTo(10_000)));
  t.ok(await eventually(async () => (await readyWorkers()).length === 2));
  t.strictSame(await call(client, 'quick', column([1])), [2], 'and others get their turn meanwhile');
  stream.call.cancel();
  await eventually(async () => (await readyWorkers()).every(({ batches }) => batches === 0));
});

for (const name of ['pid_blocking', 'pid_waiting']) {
  await t.test(`both workers run rows of one batch of ${name}`, async (t) => {
    t.equal(new Set(await call(client, name, column(upTo(60)))).size, 2);
  });
}

await t.test('each worker runs 64 rows of a batch at once, over all its slices', async (t) => {
  t.equal(Math.max(...(await call(client, 'overlaps', column(upTo(600))))), 64);
});

await t.test('repeated arguments run once over all slices, and are counted', async (t) => {
  const values = upTo(300).map((row) => (row * 7) % 50);
  t.strictSame(await call(client, 'noted', column(values)), plusOne(values));
  t.strictSame(sorted(takeCalls().map(({ n }) => n)), upTo(50));
  t.hasStrict(await statsOf('noted'), { calls: 1, rows: 300, sharedRows: 250 });
});

await t.test('a volatile function runs exactly once for each row', async (t) => {
  const values = upTo(60).map((row) => row % 5);
  t.strictSame(await call(client, 'noted_volatile', column(values)), plusOne(values));
  t.strictSame(sorted(takeCalls().map(({ n }) => n)), sorted(values));
});

await t.test('a batch that is taken from a held worker does not run there too', async (t) => {
  const values = upTo(10);
  const results = await Promise.all(
    values.map((n) => sleep(15 * n).then(() => call(client, 'blocks_later', column([n])))),
  );
  t.strictSame(results.flat(), plusOne(values));
  await eventually(async () => (await readyWorkers()).every(({ batches }) => batches === 0));
  t.strictSame(sorted(takeCalls().map(({ n }) => n)), values);
});

await t.test('the lowest failing row is named, though another worker fails first', async (t) => {
  const failure = await failureOf(call(client, 'fails_twice', column(upTo(5000))));
  t.matchStrict(failure, { row: 60, message: /^fails_twice failed at row 60: RangeError: no 60\n/ });
  t.ok(takeCalls().length < 2500, 'and later rows are not started');
});

await t.test('hidden errors and progress reach a caller that asks for them', async (t) => {
  const values = [...upTo(80), 3, 13, 4];
  const { marks } = await exchange('forgives', values, 'numbered,nulled,progress');
  const bitmap = Buffer.alloc(11);
  values.forEach((n, row) => (bitmap[row >> 3] |= Number(n % 10 === 3) << (row & 7)));
  t.strictSame(marks.pop(), {
    batch: 0,
    nulled: { rows: 10, errorClass: 'RangeError', bitmap: bitmap.toString('base64') },
  });
  t.ok(marks.length > 0);
  t.ok(marks.every(({ batch, rowsDone }, at) => batch === 0 && rowsDone > (marks[at - 1]?.rowsDone ?? 0)));
  t.equal((await statsOf('forgives')).nulledRows, 10);
  t.strictSame((await exchange('forgives', values, 'numbered')).marks, [{ batch: 0 }], 'and no other caller');
});

await t.test('results over the message limit come in parts, or are refused', async (t) => {
  const values = upTo(300).map((row) => (row * 7) % 200);
  const { marks, text } = await exchange('wide', values, 'numbered,parts');
  t.ok(marks.length > 18);
  t.strictSame(text.match(/\d+(?=\.{3990})/g).map(Number), values);
  t.matchStrict(await failureOf(call(client, 'wide', column(upTo(200)))), { kind: 'limit' });
});

/** Kills a worker once it has run some rows, and gives what the call comes to. */
async function withWorkerKilled(name, values) {
  takeCalls();
  const outcome = call(client, name, column(values)).catch((failure) => failure);
  await eventually(() => calls().length > values.length / 2);
  process.kill(calls().at(-1).pid, 'SIGKILL');
  return outcome;
}

await t.test('a lost worker loses only its slice', async (t) => {
  const values = upTo(200);
  t.strictSame(await withWorkerKilled('noted', values), plusOne(values));
  t.ok(takeCalls().length < 240);
});

await t.test('unregistering a function stops its slow batch', async (t) => {
  takeCalls();
  const failure = failureOf(call(client, 'noted', column(upTo(10_000))));
  await eventually(() => calls().length > 0);
  await server.cli(['unregister', 'noted']);
  t.matchStrict(await failure, { kind: 'conflict', notStarted: false, message: /stopped part of the way/ });
});
