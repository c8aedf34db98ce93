// A caller that accepts `numbered` can tell which batch each reply is for.
import { Message, Table, Utf8, vectorFromArray } from 'apache-arrow';
import t from 'tap';
import { Stream, connect, ints, tableToMessages } from '../support/exchange.js';
import { fixture, startServer, tempDir } from '../support/server.js';

const server = await startServer(t, {
  modules: [fixture('gateway/numbered.js'), fixture('gateway/basics.ts')],
  args: ['--workers', '2', '--max-message-size', '1MB'],
});
const client = connect(t, server);
const text = (...values) => vectorFromArray(values, new Utf8());

/** Sends each column as a batch. Gives the reply schema's metadata, and each record batch's marks and body. */
async function exchange(name, accept, columns) {
  const stream = new Stream(client, name);
  for (const [index, x] of columns.entries()) {
    const table = new Table({ x });
    if (accept) table.schema.metadata.set('flight_udf.accept', accept);
    for (const message of tableToMessages(table).slice(index === 0 ? 0 : 1)) stream.write(message);
  }
  stream.call.end();
  const replies = [];
  stream.call.on('data', (reply) => replies.push(reply));
  const { code, message } = await stream.ended;
  if (code !== 0) throw new Error(message);
  const batches = replies.filter(({ dataHeader }) => Message.decode(dataHeader).isRecordBatch());
  return {
    promise: Message.decode(replies[0].dataHeader).header().metadata.get('flight_udf.numbered'),
    marks: batches.map(({ appMetadata }) => (appMetadata.length > 0 ? JSON.parse(appMetadata) : undefined)),
    bodies: batches.map(({ dataBody }) => dataBody.toString()),
  };
}

const numbers = (count) => Array.from({ length: count }, (_, batch) => ({ batch }));

await t.test('each stream counts its own batches from 0', async (t) => {
  const columns = Array.from({ length: 40 }, (_, x) => ints(x));
  for (const reply of await Promise.all([1, 2].map(() => exchange('add_one', 'numbered', columns)))) {
    t.equal(reply.promise, 'true');
    t.strictSame(reply.marks, numbers(40));
  }
});

await t.test('a caller that does not ask gets no numbers', async (t) => {
  for (const accept of [undefined, 'scalar,parts']) {
    const { promise, marks } = await exchange('add_one', accept, [ints(1), ints(2)]);
    t.equal(promise, undefined);
    t.strictSame(marks, [undefined, undefined]);
  }
});

await t.test('dictionaries are not counted, in either direction', async (t) => {
  const first = vectorFromArray(['a', 'b']);
  const { marks } = await exchange('coded_shout', 'numbered', [first, vectorFromArray(['c'], first.type)]);
  t.strictSame(marks, numbers(2));
});

await t.test('every part of a reply has its number', async (t) => {
  const { marks } = await exchange('repeat', 'parts,numbered', [ints(1), ints(700_000, 700_000), ints(1)]);
  t.strictSame(marks, [{ batch: 0 }, { batch: 1, more: true }, { batch: 1 }, { batch: 2 }]);
});

await t.test('a batch keeps its number when it finishes late, or runs again in a new worker', async (t) => {
  const folder = tempDir(t);
  const orders = [`await ${folder}/last`, `crash ${folder}/once`, `write ${folder}/last`];
  const { marks, bodies } = await exchange(
    'act',
    'numbered',
    orders.map((order) => text(order)),
  );
  t.strictSame(marks, numbers(3));
  t.matchStrict(bodies, [/await/, /crash/, /write/]);
});
