// Calls a function through a worker's binding, with apache-arrow's own writer and reader on the outside.
import { Field, RecordBatch, Schema, Struct, Table, makeData, tableFromIPC, tableToIPC } from 'apache-arrow';
import { encapsulate, splitStream } from '../../server/protocol/index.js';
import { ColumnarValue } from '../../server/sdk/index.js';
import { WorkerBatch } from '../../server/worker/batch.js';
import { hostScalarFunction } from '../../server/worker/scalar/index.js';

export const LIMITS = { maxMessageBytes: 1 << 20, maxRows: 100_000 };
export const BATCH = new WorkerBatch(1, 'f', 7);

export const field = (type, name = 'x', nullable = true) => new Field(name, type, nullable);
const asField = (given) => (given instanceof Field ? given : field(given));

/** A batch-form function named `f`. */
export function declare(args, returns, evaluate, more = {}) {
  const argFields = args.map(asField);
  return { name: 'f', argFields, returnField: asField(returns), volatility: 'volatile', evaluate, ...more };
}

export const identity = (type, more) => declare([type], type, ({ args }) => args[0], more);

/** A function of no arguments that returns `vector`. */
export const returning = (type, vector) => declare([], type, () => ColumnarValue.array(vector));

/** The IPC stream of one batch. */
export function toStream(vectors, { rows = vectors[0].length, names = [], metadata = {} } = {}) {
  const fields = vectors.map((vector, index) => field(vector.type, names[index] ?? `c${index}`));
  const children = vectors.map((vector) => vector.data[0]);
  const data = makeData({ type: new Struct(fields), length: rows, children });
  const batch = new RecordBatch(new Schema(fields, new Map(Object.entries(metadata))), data, undefined);
  return Buffer.from(tableToIPC(new Table([batch]), 'stream'));
}

/** Each message in memory of its own, as the worker gets them. */
export function toMessages(stream) {
  return Array.from(splitStream(stream), ({ header, body }) => ({
    header: new Uint8Array(header),
    body: new Uint8Array(body),
  }));
}

export function bind(fn, schema, { limits = LIMITS, dialect = 'arrow' } = {}) {
  return hostScalarFunction(fn).bind({ version: 'v1', dialect, schema: schema.header, limits });
}

/** Sends a schema, its dictionaries and one batch. Gives the reply, and its batches as one `vector`. */
export async function send(fn, [schema, ...rest], options) {
  const binding = bind(fn, schema, options);
  rest.slice(0, -1).forEach((message) => binding.addDictionary(message));
  const reply = await binding.evaluate(rest.at(-1), BATCH);
  return { ...reply, vector: readReply(binding, reply), replySchema: binding.replySchema };
}

export function readReply({ replySchema }, { messages }) {
  const pieces = [...messages].flatMap(({ header, body }) => [encapsulate(header), ...body]);
  return tableFromIPC(new Uint8Array(Buffer.concat([encapsulate(replySchema), ...pieces]))).getChildAt(0);
}

export const call = async (fn, vectors, options) => send(fn, toMessages(toStream(vectors, options)), options);

/** What a call fails with, or undefined. */
export const failure = (promise) =>
  promise.then(
    () => undefined,
    (error) => error,
  );
