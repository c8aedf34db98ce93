import t from 'tap';
import { toStatus } from '../../../server/gateway/grpc/status.js';
import { describeThrown, toUdfError } from '../../../server/protocol/index.js';

const because = (message, cause, more = {}) => Object.assign(new Error(message, { cause }), more);
const messageOf = (thrown) => describeThrown(thrown).message;
const chainOf = (messages) => messages.reduceRight((cause, message) => because(message, cause), undefined);

t.test('a message goes on with its causes, their codes and their members', async (t) => {
  const refused = (host) => because(`connect ECONNREFUSED ${host}`, undefined, { code: 'ECONNREFUSED' });
  const both = Object.assign(new AggregateError([refused('a'), refused('b')]), { code: 'ECONNREFUSED' });
  for (const [thrown, message] of [
    [because('a', undefined), 'a'],
    [because('a', null), 'a'],
    [because('a', 'text'), 'a; caused by string: text'],
    [because('a', 0), 'a; caused by number: 0'],
    [because('a', Symbol('s')), 'a; caused by symbol: Symbol(s)'],
    [because('a', { code: 7 }), 'a; caused by Object: {"code":7}'],
    [because('a', () => 1), 'a'],
    [because('closed', undefined, { code: 'UND_ERR_SOCKET' }), 'closed (code UND_ERR_SOCKET)'],
    [because('404', undefined, { code: 4 }), '404 (code 4)'],
    [because('4 DEADLINE', undefined, { code: 4 }), '4 DEADLINE'],
    [because('a', new DOMException('late', 'TimeoutError')), 'a; caused by TimeoutError: late'],
    [
      because('fetch failed', both),
      'fetch failed; caused by AggregateError (code ECONNREFUSED) ' +
        '[Error: connect ECONNREFUSED a | Error: connect ECONNREFUSED b]',
    ],
    [
      new AggregateError([chainOf(['a', 'b']), 2, 3, 4, 5]),
      '[Error: a; caused by Error: b | number: 2 | number: 3 | 2 more]',
    ],
    [
      chainOf([...'abcdefgh']),
      'a; caused by Error: b; caused by Error: c; caused by Error: d; caused by Error: e; ' +
        'caused by 2 more; caused by Error: h',
    ],
  ]) {
    t.equal(messageOf(thrown), message);
  }
});

t.test('cycles, endless chains and getters that throw do no harm', async (t) => {
  const first = because('a', undefined);
  first.cause = because('b', first);
  t.equal(messageOf(first), 'a; caused by Error: b');

  const all = new AggregateError([], 'all');
  all.errors.push(all);
  t.equal(messageOf(all), 'all [AggregateError: all]');

  const fail = {
    get() {
      throw new Error('no');
    },
  };
  t.equal(messageOf(Object.defineProperties(new Error('a'), { cause: fail, code: fail })), 'a');
  const { proxy, revoke } = Proxy.revocable({}, {});
  revoke();
  t.equal(messageOf(because('a', proxy)), 'a; caused by object: (a value that cannot be printed)');

  const endless = () => ({
    name: 'AggregateError',
    message: 'x'.repeat(5000),
    code: 'y'.repeat(5000),
    get cause() {
      return endless();
    },
    get errors() {
      return [endless(), endless(), endless(), endless()];
    },
  });
  t.ok(messageOf(endless()).length < 3600);
});

t.test('the causes survive the cut of a long message', async (t) => {
  const stack = 'at f (module.ts:1:1)\n'.repeat(100);
  const detailsOf = (thrown) =>
    toStatus({ ...toUdfError(thrown, { kind: 'function_error', lead: 'f failed' }).toFailure(), stack })
      .details;
  for (const filler of ['x', ' ', '語', '😀', '; caused by ', ' | a: ']) {
    const long = filler.repeat(20_000);
    for (const thrown of [
      chainOf([`top${long}`, `middle${long}`, `middle${long}`, 'the root']),
      new AggregateError([new Error(long), new Error('the root')], `top${long}`),
    ]) {
      const details = detailsOf(thrown);
      t.matchStrict(details, /^f failed: \w+: top.*Error: the root/, JSON.stringify(filler));
      t.ok(encodeURI(details).length <= 3000);
    }
  }
  t.matchStrict(detailsOf(chainOf(['a', 'b'])), /^f failed: Error: a; caused by Error: b\n/);
});
