// The headers of Arrow's Message.fbs. The numbers are its tables' field positions.
import { MessageHeader, MetadataVersion } from 'apache-arrow';
import { invalid } from '../layout/column-error.js';
import { type Span, Table, malformed } from './flatbuffer.js';

export const MESSAGE = { version: 0, headerType: 1, header: 2, bodyLength: 3 } as const;
export const BATCH = { length: 0, nodes: 1, buffers: 2, compression: 3, viewBufferCounts: 4 } as const;
const DICTIONARY = { id: 0, data: 1, isDelta: 2 } as const;
const COMPRESSION = { codec: 0, method: 1 } as const;

/** The size of a field node (length, NULL count) and of a buffer's place (offset, length). */
export const PAIR_SIZE = 16;

export type Codec = 'lz4' | 'zstd';
const CODECS: readonly Codec[] = ['lz4', 'zstd'];

/** An IPC message as Flight carries it: the bare flatbuffer, and the body. */
export interface IpcMessage {
  readonly header: Uint8Array;
  readonly body: Uint8Array;
}

export interface BatchHeader {
  readonly table: Table;
  readonly rows: number;
  readonly nodes: Span;
  readonly buffers: Span;
  readonly viewBufferCounts: Span;
  readonly codec: Codec | undefined;
  /** Before version 5 of the format, a union had a validity buffer. */
  readonly unionsHaveValidity: boolean;
}

export interface DictionaryHeader {
  readonly id: number;
  readonly isDelta: boolean;
  readonly batch: BatchHeader;
}

/** The table of a message that must be of the given kind. */
export function openMessage(message: Table, kind: MessageHeader): Table {
  const version: MetadataVersion = message.int16(MESSAGE.version);
  if (version !== MetadataVersion.V5 && version !== MetadataVersion.V4) {
    throw invalid(`IPC format version ${version + 1}; versions 4 and 5 are supported`);
  }
  const header = message.table(MESSAGE.header);
  const given: MessageHeader = message.byte(MESSAGE.headerType);
  if (!header || given !== kind) throw malformed(`a ${MessageHeader[kind]} was expected`);
  return header;
}

function readCodec(batch: Table): Codec | undefined {
  const compression = batch.table(BATCH.compression);
  if (!compression) return undefined;
  const codec = CODECS.at(compression.byte(COMPRESSION.codec));
  if (!codec || compression.byte(COMPRESSION.method) !== 0) {
    throw invalid('an unknown compression; LZ4 frames and Zstandard are supported');
  }
  return codec;
}

function readBatch(message: Table, table: Table): BatchHeader {
  const rows = table.int64(BATCH.length);
  if (rows < 0) throw malformed('its row count is negative');
  const version: MetadataVersion = message.int16(MESSAGE.version);
  return {
    table,
    rows,
    nodes: table.vector(BATCH.nodes, PAIR_SIZE),
    buffers: table.vector(BATCH.buffers, PAIR_SIZE),
    viewBufferCounts: table.vector(BATCH.viewBufferCounts, 8),
    codec: readCodec(table),
    unionsHaveValidity: version === MetadataVersion.V4,
  };
}

export function readBatchHeader(header: Uint8Array): BatchHeader {
  const message = Table.root(header);
  return readBatch(message, openMessage(message, MessageHeader.RecordBatch));
}

export function readDictionaryHeader(header: Uint8Array): DictionaryHeader {
  const message = Table.root(header);
  const dictionary = openMessage(message, MessageHeader.DictionaryBatch);
  const data = dictionary.table(DICTIONARY.data);
  if (!data) throw malformed('a dictionary has no data');
  return {
    id: dictionary.int64(DICTIONARY.id),
    isDelta: dictionary.flag(DICTIONARY.isDelta),
    batch: readBatch(message, data),
  };
}

const CONTINUATION = -1;

/** Splits an IPC stream into its messages. */
export function* splitStream(stream: Buffer): Generator<IpcMessage> {
  let at = 0;
  const take = (size: number): Buffer => {
    if (size < 0 || at + size > stream.length) throw malformed('the stream is cut short');
    return stream.subarray(at, (at += size));
  };
  while (at < stream.length) {
    const first = take(4).readInt32LE();
    const size = first === CONTINUATION ? take(4).readInt32LE() : first;
    if (size === 0) return;
    const header = take(size);
    yield { header, body: take(Table.root(header).int64(MESSAGE.bodyLength)) };
  }
}

/** A header as it stands in an IPC stream: after a marker and its length, and padded to 8 bytes. */
export function encapsulate(header: Uint8Array): Buffer {
  const framed = Buffer.alloc(8 + Math.ceil(header.length / 8) * 8);
  framed.writeInt32LE(CONTINUATION, 0);
  framed.writeInt32LE(framed.length - 8, 4);
  framed.set(header, 8);
  return framed;
}
