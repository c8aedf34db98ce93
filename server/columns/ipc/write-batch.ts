// Writes a column as IPC messages, without copying its buffers.
import { Message, type DataType, type Dictionary } from 'apache-arrow';
import { BufferRegion, DictionaryBatch, FieldNode, RecordBatch } from 'apache-arrow/ipc/metadata/message';
import { BATCH, FlatTable, MESSAGE, readBatchHeader, readDictionaryHeader } from '../../protocol/index.js';
import {
  NO_BYTES,
  bytesOf,
  dictionaryOf,
  layoutOf,
  offsetsOf,
  typeIdsOf,
  valuesOf,
  wordsOf,
  type Column,
} from '../layout/column.js';
import { keepUsedValues, trimDictionary } from '../layout/dictionary.js';
import { Budget } from '../memory.js';
import { childFields } from '../types/data-type.js';

/** The numbers in the header of one batch. */
interface BatchShape {
  /** A length and a NULL count for each column, children included. */
  readonly nodes: number[];
  /** An offset and a length for each buffer. */
  readonly buffers: number[];
  /** Each of them has exactly one data buffer. */
  viewColumns: number;
  bodyLength: number;
}

/** Batches of one type differ only in their numbers, so their header is built once and then filled in. */
class HeaderTemplate {
  private readonly bytes: Uint8Array;
  private readonly words: Int32Array;
  private readonly rowsAt: number;
  private readonly bodyLengthAt: number;
  private readonly nodesAt: number;
  private readonly buffersAt: number;

  /** For a dictionary's values if `dictionaryId` is given, and otherwise for a record batch. */
  constructor(shape: BatchShape, dictionaryId: number | undefined) {
    // The lengths are 1 because a flatbuffer leaves out a field that is 0.
    const batch = new RecordBatch(
      1,
      new Array<FieldNode>(shape.nodes.length / 2).fill(new FieldNode(0, 0)),
      new Array<BufferRegion>(shape.buffers.length / 2).fill(new BufferRegion(0, 0)),
      null,
      new Array<number>(shape.viewColumns).fill(1),
    );
    const content = dictionaryId === undefined ? batch : new DictionaryBatch(batch, dictionaryId);
    this.words = wordsOf(Message.encode(Message.from(content, 1)).slice());
    this.bytes = bytesOf(this.words);
    const header =
      dictionaryId === undefined ? readBatchHeader(this.bytes) : readDictionaryHeader(this.bytes).batch;
    this.rowsAt = header.table.position(BATCH.length, 8) / 4;
    this.bodyLengthAt = FlatTable.root(this.bytes).position(MESSAGE.bodyLength, 8) / 4;
    this.nodesAt = header.nodes.at / 4;
    this.buffersAt = header.buffers.at / 4;
  }

  /** Only the low word of each 64-bit number is written: no message that is sent reaches 2 GiB. */
  fill({ nodes, buffers, bodyLength }: BatchShape): Uint8Array {
    const { words } = this;
    words[this.rowsAt] = nodes[0];
    words[this.bodyLengthAt] = bodyLength;
    for (let index = 0; index < nodes.length; index++) words[this.nodesAt + 2 * index] = nodes[index];
    for (let index = 0; index < buffers.length; index++) words[this.buffersAt + 2 * index] = buffers[index];
    const header = Buffer.allocUnsafe(this.bytes.length);
    header.set(this.bytes);
    return header;
  }
}

const ZERO_PADDING = Array.from({ length: 8 }, (_, size) => new Uint8Array(size));

/** An IPC message that is ready to send. */
export interface WrittenMessage {
  readonly header: Uint8Array;
  /** The column's own buffers, uncopied, with padding between them. */
  readonly body: readonly Uint8Array[];
  /** Of the header and the body together. */
  readonly size: number;
}

class MessageBody implements BatchShape {
  readonly nodes: number[] = [];
  readonly buffers: number[] = [];
  readonly pieces: Uint8Array[] = [];
  viewColumns = 0;
  bodyLength = 0;

  add(buffer: ArrayBufferView): void {
    const size = buffer.byteLength;
    this.buffers.push(this.bodyLength, size);
    if (size === 0) return;
    const padding = -size & 7;
    this.pieces.push(bytesOf(buffer));
    if (padding > 0) this.pieces.push(ZERO_PADDING[padding]);
    this.bodyLength += size + padding;
  }
}

interface WriteState {
  readonly messages: WrittenMessage[];
  readonly onlyUsedValues: boolean;
}

/** Writes one-column batches of one type, which comes from `forWire`. It keeps no state between them. */
export class BatchWriter {
  private readonly templates = new Map<number | undefined, HeaderTemplate>();

  constructor(private readonly type: DataType) {}

  /**
   * The column's dictionaries, innermost first, then its batch. A view column must have at most one data
   * buffer. `onlyUsedValues` makes each dictionary as small as it can be.
   */
  write(column: Column, onlyUsedValues = false): WrittenMessage[] {
    const output: WriteState = { messages: [], onlyUsedValues };
    this.message(this.type, column, undefined, output);
    return output.messages;
  }

  private message(
    type: DataType,
    column: Column,
    dictionaryId: number | undefined,
    output: WriteState,
  ): void {
    const body = new MessageBody();
    this.append(type, column, body, output);
    let template = this.templates.get(dictionaryId);
    if (!template) this.templates.set(dictionaryId, (template = new HeaderTemplate(body, dictionaryId)));
    const header = template.fill(body);
    output.messages.push({ header, body: body.pieces, size: header.length + body.bodyLength });
  }

  private append(type: DataType, column: Column, body: MessageBody, output: WriteState): void {
    const layout = layoutOf(type);
    body.nodes.push(column.length, layout === 'union' ? 0 : column.nullCount);
    if (layout === 'null') return;
    body.add(layout === 'union' ? typeIdsOf(column) : column.nullBitmap);
    if (column.valueOffsets !== undefined) body.add(offsetsOf(column));
    if (layout === 'dictionary') {
      const { id, dictionary } = type as Dictionary<DataType>;
      const trimmed = output.onlyUsedValues
        ? keepUsedValues(column, [dictionaryOf(column)], new Budget())
        : trimDictionary(column, new Budget());
      body.add(valuesOf(trimmed));
      this.message(dictionary, dictionaryOf(trimmed), id, output);
    } else if (column.values !== undefined) {
      body.add(valuesOf(column));
    }
    if (layout === 'view') {
      body.add(column.variadicBuffers[0] ?? NO_BYTES);
      body.viewColumns++;
    }
    const fields = childFields(type);
    for (let index = 0; index < fields.length; index++) {
      this.append(fields[index].type, column.children[index] as Column, body, output);
    }
  }
}
