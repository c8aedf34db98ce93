import { type DataType, MessageHeader } from 'apache-arrow';
import type { Column } from '../layout/column.js';
import { ColumnError } from '../layout/column-error.js';
import { BodyReader } from './body-reader.js';
import { DictionaryStore } from './dictionary-store.js';
import { Table, malformed } from './flatbuffer.js';
import { type IpcMessage, MESSAGE, readBatchHeader, splitStream } from './message.js';
import type { ReadLimits } from './read-limits.js';
import { type WireSchema, readSchema } from './read-schema.js';

/** Columns over a message's body, whose contents a Normalizer has yet to check. */
export interface RawBatch {
  readonly rows: number;
  readonly columns: readonly Column[];
}

export function readBatch(
  message: IpcMessage,
  types: readonly DataType[],
  dictionaries: DictionaryStore,
  limits: ReadLimits,
): RawBatch {
  const header = readBatchHeader(message.header);
  const { rows } = header;
  if (rows > limits.maxRows) {
    throw new ColumnError(
      'limit',
      `a batch of ${rows} rows; the limit is ${limits.maxRows}, so send smaller batches`,
    );
  }
  return { rows, columns: new BodyReader(header, message.body, limits, dictionaries).columns(types) };
}

/** Reads a whole IPC stream that must hold exactly one batch. */
export function readSingleBatch(stream: Buffer, limits: ReadLimits): RawBatch & { schema: WireSchema } {
  const messages = splitStream(stream);
  const first = messages.next();
  if (first.done) throw malformed('the stream is empty');
  const schema = readSchema(first.value.header);
  const dictionaries = new DictionaryStore(schema.dictionaries, limits);
  for (const message of messages) {
    const kind: MessageHeader = Table.root(message.header).byte(MESSAGE.headerType);
    if (kind === MessageHeader.DictionaryBatch) {
      dictionaries.add(message);
    } else if (messages.next().done) {
      const types = schema.fields.map((field) => field.type);
      return { schema, ...readBatch(message, types, dictionaries, limits) };
    } else {
      break;
    }
  }
  throw malformed('the stream does not hold exactly one batch');
}
