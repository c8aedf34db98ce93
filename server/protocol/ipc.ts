// The headers of Arrow IPC messages, as Arrow's Message.fbs defines them. Whatever cannot be read fails with a
// `bad_input` error whose message is a phrase.
import { UdfError } from './errors.js';
import { FlatTable, malformed, type FlatVector } from './flatbuffer.js';

/** The kinds of IPC message that Flight carries, by their tags in the format. */
export const MessageType = { Schema: 1, DictionaryBatch: 2, RecordBatch: 3 } as const;

const FormatVersion = { V4: 3, V5: 4 } as const;

const unsupported = (what: string): UdfError => new UdfError('bad_input', what, { isPhrase: true });

/** The positions of the fields of a Message table. */
export const MESSAGE = { version: 0, headerType: 1, header: 2, bodyLength: 3 } as const;
/** The positions of the fields of a RecordBatch table. */
export const BATCH = { length: 0, nodes: 1, buffers: 2, compression: 3, viewBufferCounts: 4 } as const;
const DICTIONARY = { id: 0, data: 1, isDelta: 2 } as const;
const COMPRESSION = { codec: 0, method: 1 } as const;

/** The size of a field node (length, NULL count) and of a buffer's place (offset, length). */
export const PAIR_SIZE = 16;

/** How a batch's buffers are compressed. */
export type Codec = 'lz4' | 'zstd';
const CODECS: readonly Codec[] = ['lz4', 'zstd'];

/** An IPC message as Flight carries it: the bare flatbuffer, and the body. */
export interface IpcMessage {
  readonly header: Uint8Array;
  readonly body: Uint8Array;
}

/** Where a record batch's columns lie in its body. */
export interface BatchHeader {
  readonly table: FlatTable;
  readonly rows: number;
  readonly nodes: FlatVector;
  readonly buffers: FlatVector;
  readonly viewBufferCounts: FlatVector;
  readonly codec: Codec | undefined;
  /** Before version 5 of the format, a union had a validity buffer. */
  readonly unionsHaveValidity: boolean;
}

/** A dictionary batch: the values that replace or extend the dictionary `id`. */
export interface DictionaryHeader {
  readonly id: number;
  readonly isDelta: boolean;
  readonly batch: BatchHeader;
}

/** The table of a message that must be of the given type. */
export function openMessage(message: FlatTable, type: keyof typeof MessageType): FlatTable {
  const version = message.int16(MESSAGE.version);
  if (version !== FormatVersion.V5 && version !== FormatVersion.V4) {
    throw unsupported(`IPC format version ${version + 1}; versions 4 and 5 are supported`);
  }
  const header = message.table(MESSAGE.header);
  if (!header || message.byte(MESSAGE.headerType) !== MessageType[type])
    throw malformed(`a ${type} was expected`);
  return header;
}

function readCodec(batch: FlatTable): Codec | undefined {
  const compression = batch.table(BATCH.compression);
  if (!compression) return undefined;
  const codec = CODECS.at(compression.byte(COMPRESSION.codec));
  if (!codec || compression.byte(COMPRESSION.method) !== 0) {
    throw unsupported('an unknown compression; LZ4 frames and Zstandard are supported');
  }
  return codec;
}

function readRowCount(batch: FlatTable): number {
  const rows = batch.int64(BATCH.length);
  if (rows < 0) throw malformed('its row count is negative');
  return rows;
}

function readBatch(message: FlatTable, table: FlatTable): BatchHeader {
  const rows = readRowCount(table);
  const version = message.int16(MESSAGE.version);
  return {
    table,
    rows,
    nodes: table.vector(BATCH.nodes, PAIR_SIZE),
    buffers: table.vector(BATCH.buffers, PAIR_SIZE),
    viewBufferCounts: table.vector(BATCH.viewBufferCounts, 8),
    codec: readCodec(table),
    unionsHaveValidity: version === FormatVersion.V4,
  };
}

/** Reads a header that must be that of a record batch. */
export function readBatchHeader(header: Uint8Array): BatchHeader {
  const message = FlatTable.root(header);
  return readBatch(message, openMessage(message, 'RecordBatch'));
}

/** Reads a header that must be that of a dictionary batch. */
export function readDictionaryHeader(header: Uint8Array): DictionaryHeader {
  const message = FlatTable.root(header);
  const dictionary = openMessage(message, 'DictionaryBatch');
  const data = dictionary.table(DICTIONARY.data);
  if (!data) throw malformed('a dictionary has no data');
  return {
    id: dictionary.int64(DICTIONARY.id),
    isDelta: dictionary.flag(DICTIONARY.isDelta),
    batch: readBatch(message, data),
  };
}

/** The little that routing a message needs to know of it. */
export type IpcSummary =
  | { readonly type: 'schema' }
  | { readonly type: 'dictionary'; readonly id: number; readonly isDelta: boolean }
  | { readonly type: 'batch'; readonly rows: number };

/** Reads a header of any type just far enough to route it. Whoever decodes the message checks the rest. */
export function summarizeHeader(header: Uint8Array): IpcSummary {
  const message = FlatTable.root(header);
  const table = message.table(MESSAGE.header);
  if (!table) throw malformed('it has no header');
  switch (message.byte(MESSAGE.headerType)) {
    case MessageType.Schema:
      return { type: 'schema' };
    case MessageType.DictionaryBatch:
      return { type: 'dictionary', id: table.int64(DICTIONARY.id), isDelta: table.flag(DICTIONARY.isDelta) };
    case MessageType.RecordBatch:
      return { type: 'batch', rows: readRowCount(table) };
    default:
      throw malformed('it is not a schema, a dictionary or a record batch');
  }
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
    yield { header, body: take(FlatTable.root(header).int64(MESSAGE.bodyLength)) };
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
