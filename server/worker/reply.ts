// From a checked result to the IPC messages that answer a batch.
import type { DataType } from 'apache-arrow';
import {
  BatchWriter,
  Budget,
  bitmapBytes,
  bitsWhere,
  countSet,
  expansionBudget,
  forWire,
  nullColumn,
  overLimit,
  isSet,
  repeatRow,
  setBit,
  sliceRows,
  takeRows,
  writeSchema,
  type Column,
  type WrittenMessage,
} from '../columns/index.js';
import type { CallLimits, NulledRows } from '../protocol/index.js';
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
  /** They may be made only as they are asked for, which can fail. */
  readonly messages: Iterable<OutgoingMessage>;
  /** Rows that `onError: 'null'` turned into NULL. */
  readonly nulledRows: number;
}

/** How a batch's rows relate to those that the function was run for. */
export interface BatchRows {
  readonly rows: number;
  /** For each of the batch's rows, the row that was run for it, unless each was run itself. */
  readonly places: Int32Array | undefined;
  /** Counted among the rows that were run. */
  readonly nulled: NulledRows;
  /** The function may pay for its calls, so a caller that shares rows should do so whatever the time that it saves. */
  readonly isCostly: boolean;
}

/** What the app metadata of a record batch may say. docs/protocol.md describes each. */
interface Marks {
  readonly scalar?: true;
  readonly more?: true;
  readonly costly?: true;
  readonly nulled?: { readonly rows: number; readonly errorClass?: string; readonly bitmap?: string };
}

/** A bit for each of the batch's rows, which is set if the row threw and became NULL. */
function nulledBitmap({ rows, places, nulled }: BatchRows): Uint8Array {
  const bitmap = new Uint8Array(bitmapBytes(rows));
  for (const row of nulled.rows) setBit(bitmap, row);
  return places ? bitsWhere(rows, (row) => isSet(bitmap, places[row])) : bitmap;
}

/** Room for the Flight message around an IPC message. */
const ENVELOPE_BYTES = 64;
/** The size of the parts of a reply that is put together piece by piece. */
const PART_BYTES = 8 << 20;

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
  private readonly acceptsNulled: boolean;
  private readonly acceptsProgress: boolean;
  private readonly sharesRows: boolean;
  private readonly maxSize: number;

  constructor(
    private readonly signature: DialectSignature,
    version: string,
    accepted: readonly string[],
    private readonly limits: CallLimits,
  ) {
    const fields = forWire([signature.returnField]);
    const metadata = new Map([[VERSION_KEY, version]]);
    this.acceptsNumbers = accepted.includes('numbered');
    if (this.acceptsNumbers) metadata.set('flight_udf.numbered', 'true');
    this.schema = writeSchema(fields, metadata);
    this.type = fields[0].type;
    this.writer = new BatchWriter(this.type);
    this.acceptsScalar = accepted.includes('scalar');
    this.acceptsParts = accepted.includes('parts');
    this.acceptsNulled = accepted.includes('nulled');
    this.acceptsProgress = accepted.includes('progress');
    this.sharesRows = accepted.includes('unshared');
    this.maxSize = limits.maxMessageBytes - ENVELOPE_BYTES;
  }

  /** The answer to a batch without rows. */
  empty(batch: WorkerBatch): OutgoingMessage[] {
    return this.mark(batch, this.writer.write(nullColumn(this.type, 0, new Budget())));
  }

  /** What a message about the batch's progress must also say, or nothing if the caller wants none. */
  progressMarks(batch: WorkerBatch): object | undefined {
    if (!this.acceptsProgress) return undefined;
    return this.acceptsNumbers ? { batch: batch.number } : {};
  }

  /** The result in the caller's dialect. */
  translate(column: Column, budget: Budget): Column {
    return this.signature.convertResult?.(column, budget) ?? column;
  }

  /** `column` has the rows that were run, or if `isScalar` one row that stands for all. */
  write(batch: WorkerBatch, column: Column, isScalar: boolean, given: BatchRows, budget: Budget): Reply {
    const { marks, nulledRows } = this.lastMarks(given);
    if (isScalar && this.acceptsScalar) {
      return { messages: this.fit(batch, column, 0, { scalar: true, ...marks }), nulledRows };
    }
    const { rows, places } = given;
    const whole = isScalar
      ? repeatRow(column, rows, budget)
      : places
        ? takeRows(column, places, budget)
        : column;
    return { messages: this.fit(batch, whole, 0, marks), nulledRows };
  }

  /**
   * For a result of about `bytes`, whose rows `gather` copies on demand. If the reply can come in parts, only one or
   * two of them are in memory at a time. `toError` restates what fails later, as the messages are made.
   */
  writeGathered(
    batch: WorkerBatch,
    given: BatchRows & { readonly bytes: number },
    gather: (start: number, end: number) => Column,
    toError: (error: unknown) => unknown,
  ): Reply {
    const { rows, bytes } = given;
    const { marks, nulledRows } = this.lastMarks(given);
    const partBytes =
      this.acceptsParts && bytes > this.maxSize ? Math.min(PART_BYTES, this.maxSize) : Infinity;
    const partRows = Math.min(rows, Math.ceil((rows * partBytes) / bytes));
    const part = (start: number): OutgoingMessage[] => {
      const end = Math.min(start + partRows, rows);
      return this.fit(batch, gather(start, end), start, end < rows ? { more: true } : marks);
    };
    function* messages(): Generator<OutgoingMessage> {
      try {
        for (let start = 0; start < rows; start += partRows) yield* part(start);
      } catch (error) {
        throw toError(error);
      }
    }
    return { messages: messages(), nulledRows };
  }

  /** What the reply's last record batch says of the whole. */
  private lastMarks(given: BatchRows): { marks?: Marks; nulledRows: number } {
    const { marks, nulledRows } = this.nulledMarks(given);
    return { marks: given.isCostly && this.sharesRows ? { ...marks, costly: true } : marks, nulledRows };
  }

  private nulledMarks(given: BatchRows): { marks?: Marks; nulledRows: number } {
    if (given.nulled.rows.length === 0) return { nulledRows: 0 };
    const bitmap = nulledBitmap(given);
    const nulledRows = countSet(bitmap, given.rows);
    if (!this.acceptsNulled) return { nulledRows };
    const isListed = nulledRows < given.rows && bitmap.length < this.maxSize / 2;
    const listed = isListed ? Buffer.from(bitmap).toString('base64') : undefined;
    return {
      marks: { nulled: { rows: nulledRows, errorClass: given.nulled.errorClass, bitmap: listed } },
      nulledRows,
    };
  }

  /** Sets the app metadata of the last message: the record batch, which follows its dictionaries. */
  private mark(batch: WorkerBatch, messages: OutgoingMessage[], given?: Marks): OutgoingMessage[] {
    const marks = this.acceptsNumbers ? { batch: batch.number, ...given } : given;
    if (!marks) return messages;
    const { header, body } = messages[messages.length - 1];
    return messages.with(-1, { header, body, appMetadata: Buffer.from(JSON.stringify(marks)) });
  }

  /**
   * Writes the rows that begin at the batch's row `base`, in parts if they are too large for one message. The last
   * part gets `marks`.
   */
  private fit(batch: WorkerBatch, column: Column, base: number, marks: Marks | undefined): OutgoingMessage[] {
    const maxSize = this.maxSize - (marks?.nulled ? Buffer.byteLength(JSON.stringify(marks.nulled)) : 0);
    let messages = this.writer.write(column);
    if (largest(messages) > maxSize && messages.length > 1) messages = this.writer.write(column, true);
    const size = largest(messages);
    if (size <= maxSize) return this.mark(batch, messages, marks);
    const excess = `${size} bytes, over the limit of ${this.limits.maxMessageBytes} for one message (--max-message-size)`;
    if (column.length === 1) throw overLimit(`a single value of ${excess},`, base);
    if (!this.acceptsParts) throw overLimit(`${excess}; send smaller batches`);

    const partRows = Math.ceil(column.length / (Math.ceil(size / maxSize) + 1));
    const parts: OutgoingMessage[][] = [];
    for (let start = 0; start < column.length; start += partRows) {
      const rows = Math.min(partRows, column.length - start);
      const part = sliceRows(column, start, rows, expansionBudget(this.limits));
      parts.push(this.fit(batch, part, base + start, start + rows < column.length ? { more: true } : marks));
    }
    return parts.flat();
  }
}
