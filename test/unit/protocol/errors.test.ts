import t from 'tap';
import { UdfError, toUdfError } from '../../../server/protocol/index.js';

const fallback = { kind: 'function_error', lead: 'f failed', row: 3 } as const;

t.test('anything thrown becomes an error that names its class', async (t) => {
  const { proxy, revoke } = Proxy.revocable({}, {});
  revoke();
  for (const [thrown, message] of [
    [new RangeError('too far'), 'f failed: RangeError: too far'],
    ['text', 'f failed: string: text'],
    [null, 'f failed: null: null'],
    [{ code: 7 }, 'f failed: Object: {"code":7}'],
    [proxy, 'f failed: object: (a value that cannot be printed)'],
  ]) {
    const error = toUdfError(thrown, fallback);
    t.strictSame([error.kind, error.message, error.row], ['function_error', message, 3]);
    t.ok(error.cause === thrown);
  }
});

t.test('an error of our own passes through unchanged', async (t) => {
  const error = new UdfError('limit', 'too large');
  t.equal(toUdfError(error, fallback), error);
});

t.test("only a failure's own members leave the process", async (t) => {
  const sent = { function: 'f', version: 'v', errorClass: 'E', row: 0, stack: 'at f', notStarted: true };
  const error = new UdfError('limit', 'text', {
    ...sent,
    cause: 'a secret',
    files: ['a.ts'],
    isPhrase: true,
  });
  const failure = { kind: 'limit', message: 'text', ...sent } as const;
  t.strictSame(error.toFailure(), failure);
  t.strictSame(UdfError.fromFailure(failure).toFailure(), failure);
});
