import { Message, vectorFromArray } from 'apache-arrow';
import fc from 'fast-check';
import t from 'tap';
import { summarizeHeader } from '../../../server/protocol/index.js';
import { damaged, seed } from '../../support/damage.js';
import { toMessages } from '../../support/exchange.js';

const messages = toMessages(vectorFromArray(['a', 'bb', null, 'a']));

t.test('a damaged header is summarized or refused as bad input', async (t) => {
  t.strictSame(
    messages.map(({ dataHeader }) => summarizeHeader(dataHeader)),
    [
      { type: 'schema' },
      { type: 'dictionary', id: Number(Message.decode(messages[1].dataHeader).header().id), isDelta: false },
      { type: 'batch', rows: 4 },
    ],
  );
  const outcomes = new Set();
  const headers = fc.oneof(...messages.map(({ dataHeader }) => damaged(dataHeader)));
  for (const bytes of fc.sample(headers, { seed, numRuns: 20_000 })) {
    try {
      outcomes.add(summarizeHeader(bytes).type);
    } catch (error) {
      outcomes.add(error.kind);
    }
  }
  t.strictSame([...outcomes].sort(), ['bad_input', 'batch', 'dictionary', 'schema']);
});
