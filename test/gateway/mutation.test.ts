// Damaged Flight messages get a result or a clean error, never a hang or a crash.
import { Utf8, vectorFromArray } from 'apache-arrow';
import fc from 'fast-check';
import t from 'tap';
import { flightService } from '../../server/remote/client.js';
import { damaged, seed } from '../support/damage.js';
import { Stream, call, connect, ints, serverStatus, toMessages } from '../support/exchange.js';
import { fixture, startServer } from '../support/server.js';

const messages = toMessages(vectorFromArray(['a', 'bb', null, 'a']));

t.test('Flight messages, through a server with little memory and time', async (t) => {
  const server = await startServer(t, {
    modules: [fixture('gateway/basics.ts')],
    args: ['--worker-memory', '160MB', '--timeout', '10s', '--workers', '1'],
    env: { NODE_OPTIONS: '--max-old-space-size=96' },
  });
  const client = connect(t, server);
  const flightDescriptor = { type: 1, path: ['shout'] };
  const streams = [messages, toMessages(vectorFromArray(['é', null, 'long'], new Utf8()))].flatMap(
    (parts) => {
      const good = parts.map((message) =>
        flightService.DoExchange.requestSerialize({ ...message, flightDescriptor }),
      );
      return good.map((bytes, index) => damaged(bytes).map((bad) => good.with(index, bad)));
    },
  );
  const kinds = new Set();
  for (const parts of fc.sample(fc.oneof(...streams), { seed, numRuns: 1500 })) {
    const stream = new Stream(client, 'shout');
    for (const bytes of parts) stream.write(bytes);
    stream.call.end();
    const { code, kind, message } = await stream.ended;
    kinds.add(code === 0 ? 'answered' : (kind ?? message));
  }
  t.strictSame([...kinds].filter((kind) => !['limit', 'unknown_function'].includes(kind)).sort(), [
    'answered',
    'bad_input',
  ]);
  t.strictSame(await call(client, 'add_one', ints(1)), [2]);
  const { functions } = await serverStatus(client);
  t.strictSame(
    functions.flatMap(({ workerRestarts }) => Object.keys(workerRestarts)),
    [],
  );
});
