import { Message } from 'apache-arrow';
import { BufferRegion, DictionaryBatch, FieldNode, RecordBatch } from 'apache-arrow/ipc/metadata/message';
import { bytesOf, wordsOf } from '../layout/column.js';
import { Table } from './flatbuffer.js';
import { BATCH, MESSAGE, readBatchHeader, readDictionaryHeader } from './message.js';

/** The numbers in the header of one batch. */
export interface BatchShape {
  /** A length and a NULL count for each column, children included. */
  readonly nodes: number[];
  /** An offset and a length for each buffer. */
  readonly buffers: number[];
  /** Each of them has exactly one data buffer. */
  viewColumns: number;
  bodyLength: number;
}

/** Batches of one type differ only in their numbers, so their header is built once and then filled in. */
export class HeaderTemplate {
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
    this.bodyLengthAt = Table.root(this.bytes).position(MESSAGE.bodyLength, 8) / 4;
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
