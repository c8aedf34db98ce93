import { ColumnarValue, buildColumn, readColumn, scalarFunction } from '../../server/sdk/index.js';

export const define = (options) =>
  scalarFunction({ name: 'f', args: {}, volatility: 'immutable', ...options });

export const identity = (type, row = (v) => v) => define({ args: { v: type }, returns: type, row });

export const column = (type, values) => ColumnarValue.array(buildColumn(type, values));

/** Calls `evaluate` as an author might, with any vectors. `call` is what the function was given. */
export async function evaluate(fn, args, extra = {}) {
  const rowCount = args.find(({ kind }) => kind === 'array')?.vector.length;
  const call = { args, rowCount, signal: new AbortController().signal, nulled: { rows: [] }, ...extra };
  const result = await fn.evaluate(call);
  return {
    values: readColumn(result, call.rowCount),
    kind: result.kind,
    nulledRows: call.nulled.rows.length,
  };
}

export async function failure(promise) {
  try {
    await promise;
  } catch (error) {
    return error;
  }
  throw new Error('it did not fail');
}
