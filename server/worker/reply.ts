// From a checked result to the IPC messages that answer a batch.
import type { DataType } from 'apache-arrow';
import {
  BatchWriter,
  Budget,
  expansionBudget,
  forWire,
  nullColumn,
  overLimit,
  repeatRow,
  sliceRows,
  takeRows,
  writeSchema,
  type Column,
  type WrittenMessage,
} from '../columns/index.js';
import type { CallLimits } from '../protocol/index.js';
import type { ColumnarValue } from '../sdk/types/index.js';
import type { WorkerBatch } from './batch.js';
import type { DialectSignature } from './dialects/index.js';

/** The key of the schema metadata that names the bundle's version. */
export const VERSION_KEY = 'flight_udf.version';

/** One IPC message of a reply. */
export interface OutgoingMessage {
  readonly header: Uint8Array;
  /** The body's pieces in order, padding included. */
  readonly body: readonly Uint8Array[];
  readonly appMetadata?: Uint8Array;
}

/** The answer to one batch. If it was returned without a promise, it is valid until the next call only. */
export interface Reply {
  readonly messages: readonly OutgoingMessage[];
  /** Rows that `onError: 'null'` turned into NULL. */
  readonly nulledRows: number;
}

/** Room for the Flight message around an IPC message. */
const ENVELOPE_BYTES = 64;

function largest(messages: readonly WrittenMessage[]): number {
  let most = 0;
  for (const { size } of messages) most = Math.max(most, size);
  return most;
}

/**
 * Turns checked results into the messages that one caller can take. Its methods fail with a `ColumnError`.
 */
export class ReplyWriter {
  /** The bare flatbuffer of the reply's schema message. */
  readonly schema: Uint8Array;

  private readonly type: DataType;
  private readonly writer: BatchWriter;
  private readonly acceptsScalar: boolean;
  private readonly acceptsParts: boolean;
  private readonly acceptsNumbers: boolean;
  private readonly maxSize: number;

  constructor(
    private readonly signature: DialectSignature,
    version: string,
    accept: string,
    private readonly limits: CallLimits,
  ) {
    const fields = forWire([signature.returnField]);
    const accepted = accept.split(',').map((word) => word.trim());
    const metadata = new Map([[VERSION_KEY, version]]);
    this.acceptsNumbers = accepted.includes('numbered');
    if (this.acceptsNumbers) metadata.set('flight_udf.numbered', 'true');
    this.schema = writeSchema(fields, metadata);
    this.type = fields[0].type;
    this.writer = new BatchWriter(this.type);
    this.acceptsScalar = accepted.includes('scalar');
    this.acceptsParts = accepted.includes('parts');
    this.maxSize = limits.maxMessageBytes - ENVELOPE_BYTES;
  }

  /** The answer to a batch without rows. */
  empty(batch: WorkerBatch): OutgoingMessage[] {
    return this.mark(batch, this.writer.write(nullColumn(this.type, 0, new Budget())));
  }

  /** The result in the caller's dialect. */
  translate({ vector }: ColumnarValue<DataType>, budget: Budget): Column {
    return this.signature.convertResult?.(vector.data[0], budget) ?? vector.data[0];
  }

  /** `slots` gives the row of `column` for each of the caller's rows, where they are not the same. */
  array(
    batch: WorkerBatch,
    column: Column,
    slots: Int32Array | undefined,
    budget: Budget,
  ): OutgoingMessage[] {
    return this.fit(batch, slots ? takeRows(column, slots, budget) : column, 0);
  }

  /** `column` has one row, which stands for all `rows`. */
  scalar(batch: WorkerBatch, column: Column, rows: number, budget: Budget): OutgoingMessage[] {
    if (this.acceptsScalar) return this.mark(batch, this.fit(batch, column, 0), { scalar: true });
    return this.fit(batch, repeatRow(column, rows, budget), 0);
  }

  /** Sets the app metadata of the last message: the record batch, which follows its dictionaries. */
  private mark(
    batch: WorkerBatch,
    messages: OutgoingMessage[],
    flag?: { scalar: true } | { more: true },
  ): OutgoingMessage[] {
    const marks = this.acceptsNumbers ? { batch: batch.number, ...flag } : flag;
    if (!marks) return messages;
    const { header, body } = messages[messages.length - 1];
    return messages.with(-1, { header, body, appMetadata: Buffer.from(JSON.stringify(marks)) });
  }

  /** Writes the rows that begin at the batch's row `base`, in parts if they are too large for one message. */
  private fit(batch: WorkerBatch, column: Column, base: number): OutgoingMessage[] {
    let messages = this.writer.write(column);
    if (largest(messages) > this.maxSize && messages.length > 1) messages = this.writer.write(column, true);
    const size = largest(messages);
    if (size <= this.maxSize) return this.mark(batch, messages);
    const excess = `${size} bytes, over the limit of ${this.limits.maxMessageBytes} for one message (--max-message-size)`;
    if (column.length === 1) throw overLimit(`a single value of ${excess},`, base);
    if (!this.acceptsParts) throw overLimit(`${excess}; send smaller batches`);

    const partRows = Math.ceil(column.length / (Math.ceil(size / this.maxSize) + 1));
    const parts: OutgoingMessage[][] = [];
    for (let start = 0; start < column.length; start += partRows) {
      const rows = Math.min(partRows, column.length - start);
      const part = this.fit(
        batch,
        sliceRows(column, start, rows, expansionBudget(this.limits)),
        base + start,
      );
      parts.push(start + rows < column.length ? this.mark(batch, part, { more: true }) : part);
    }
    return parts.flat();
  }
}
