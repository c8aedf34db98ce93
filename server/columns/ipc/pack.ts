// A column as plain bytes, for a reader that knows its type: an IPC stream without the schema.
import type { DataType, Field } from 'apache-arrow';
import { encapsulate, splitStream, type CallLimits } from '../../protocol/index.js';
import type { Column } from '../layout/column.js';
import { Normalizer } from '../layout/normalize.js';
import { Budget, MAX_COLUMN_SIZE } from '../memory.js';
import { readOnlyBatch } from './dictionary-store.js';
import { readSchema, type WireSchema } from './read-schema.js';
import { BatchWriter } from './write-batch.js';
import { forWire, writeSchema } from './write-schema.js';

/** The bytes were a column in memory before, so the limits on messages do not apply. */
const UNLIMITED: CallLimits = { maxMessageBytes: MAX_COLUMN_SIZE, maxRows: MAX_COLUMN_SIZE };

/** Packs and unpacks the columns of one field. Its methods fail with a `ColumnError` or a `UdfError`. */
export class ColumnPacker {
  readonly #schema: WireSchema;
  readonly #writer: BatchWriter;

  constructor(field: Field<DataType>) {
    const fields = forWire([field]);
    this.#schema = readSchema(writeSchema(fields, new Map()));
    this.#writer = new BatchWriter(fields[0].type);
  }

  /** The pieces refer to the column's memory. Together they are a multiple of 8 bytes long. */
  pack(column: Column): Uint8Array[] {
    return this.#writer.write(column, true).flatMap(({ header, body }) => [encapsulate(header), ...body]);
  }

  /** The column refers to the bytes' memory. */
  unpack(bytes: Uint8Array): Column {
    const stream = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
    const [column] = readOnlyBatch(splitStream(stream), this.#schema, UNLIMITED).columns;
    return new Normalizer('caller', new Budget()).column(column, this.#schema.fields[0].type);
  }
}
