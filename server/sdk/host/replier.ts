import type { DataType } from 'apache-arrow';
import { BatchWriter, type WrittenMessage } from '../../columns/ipc/batch-writer.js';
import { expansionBudget } from '../../columns/ipc/read-limits.js';
import { forWire, writeSchema } from '../../columns/ipc/write-schema.js';
import { Budget } from '../../columns/layout/budget.js';
import type { Column } from '../../columns/layout/column.js';
import { ColumnError } from '../../columns/layout/column-error.js';
import { nullColumn, repeatRow, sliceRows, takeRows } from '../../columns/layout/copy-rows.js';
import type { ColumnarValue } from '../columnar-value.js';
import type { Facade } from '../dialects/dialect.js';
import type { CallLimits, OutgoingMessage } from '../host-types.js';
import { VERSION_KEY } from './describe.js';

const SCALAR = Buffer.from('{"scalar":true}');
const MORE = Buffer.from('{"more":true}');

/** Room for the Flight message around an IPC message. */
const ENVELOPE_BYTES = 64;

/** Marks the batch, which follows its dictionaries. */
function marked(messages: readonly OutgoingMessage[], appMetadata: Uint8Array): OutgoingMessage[] {
  return messages.map((message, index) =>
    index === messages.length - 1 ? { ...message, appMetadata } : message,
  );
}

function largest(messages: readonly WrittenMessage[]): number {
  let most = 0;
  for (const { size } of messages) most = Math.max(most, size);
  return most;
}

/** Turns checked results into the messages that one caller can take. Its methods fail with a `ColumnError`. */
export class Replier {
  /** The bare flatbuffer of the reply's schema message. */
  readonly schema: Uint8Array;

  private readonly type: DataType;
  private readonly writer: BatchWriter;
  private readonly acceptsScalar: boolean;
  private readonly acceptsParts: boolean;
  private readonly maxSize: number;

  constructor(
    private readonly facade: Facade,
    version: string,
    accept: string,
    private readonly limits: CallLimits,
  ) {
    const fields = forWire([facade.returnField]);
    const accepted = accept.split(',').map((word) => word.trim());
    this.schema = writeSchema(fields, new Map([[VERSION_KEY, version]]));
    this.type = fields[0].type;
    this.writer = new BatchWriter(this.type);
    this.acceptsScalar = accepted.includes('scalar');
    this.acceptsParts = accepted.includes('parts');
    this.maxSize = limits.maxMessageBytes - ENVELOPE_BYTES;
  }

  empty(): OutgoingMessage[] {
    return this.writer.write(nullColumn(this.type, 0, new Budget()));
  }

  /** The result in the caller's dialect. */
  translate({ vector }: ColumnarValue<DataType>, budget: Budget): Column {
    return this.facade.convertResult?.(vector.data[0], budget) ?? vector.data[0];
  }

  /** `slots` gives the row of `column` for each of the caller's rows, where they are not the same. */
  array(column: Column, slots: Int32Array | undefined, budget: Budget): OutgoingMessage[] {
    return this.fit(slots ? takeRows(column, slots, budget) : column, 0);
  }

  scalar(column: Column, rows: number, budget: Budget): OutgoingMessage[] {
    if (this.acceptsScalar) return marked(this.fit(column, 0), SCALAR);
    return this.fit(repeatRow(column, rows, budget), 0);
  }

  /** Writes the rows that begin at the batch's row `base`, in parts if they are too large for one message. */
  private fit(column: Column, base: number): OutgoingMessage[] {
    let messages = this.writer.write(column);
    if (largest(messages) > this.maxSize && messages.length > 1) messages = this.writer.write(column, true);
    const size = largest(messages);
    if (size <= this.maxSize) return messages;
    const excess = `${size} bytes, over the limit of ${this.limits.maxMessageBytes} for one message (--max-message-size)`;
    if (column.length === 1) throw new ColumnError('limit', `a single value of ${excess},`, base);
    if (!this.acceptsParts) throw new ColumnError('limit', `${excess}; send smaller batches`);

    const partRows = Math.ceil(column.length / (Math.ceil(size / this.maxSize) + 1));
    const parts: OutgoingMessage[][] = [];
    for (let start = 0; start < column.length; start += partRows) {
      const rows = Math.min(partRows, column.length - start);
      const part = this.fit(sliceRows(column, start, rows, expansionBudget(this.limits)), base + start);
      parts.push(start + rows < column.length ? marked(part, MORE) : part);
    }
    return parts.flat();
  }
}
