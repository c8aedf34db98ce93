// Reads the few facts that routing needs from an Arrow IPC message's flatbuffer. The worker checks the rest.
import { ServiceError } from '../pool/service-error.js';

export type IpcHeader =
  | { readonly type: 'schema' }
  | { readonly type: 'dictionary'; readonly id: bigint; readonly isDelta: boolean }
  | { readonly type: 'batch'; readonly rows: number };

// Field positions and union tags of Arrow's Message.fbs.
const Message = { headerType: 1, header: 2 };
const HeaderType = { schema: 1, dictionary: 2, batch: 3 };
const DictionaryBatch = { id: 0, isDelta: 2 };
const RecordBatch = { length: 0 };

/** Where a table's field is, or 0 if it has its default value. */
function fieldAt(view: DataView, table: number, field: number): number {
  const vtable = table - view.getInt32(table, true);
  const entry = 4 + 2 * field;
  const offset = entry < view.getUint16(vtable, true) ? view.getUint16(vtable + entry, true) : 0;
  return offset && table + offset;
}

function int64(view: DataView, table: number, field: number): bigint {
  const at = fieldAt(view, table, field);
  return at ? view.getBigInt64(at, true) : 0n;
}

function byte(view: DataView, table: number, field: number): number {
  const at = fieldAt(view, table, field);
  return at && view.getUint8(at);
}

function read(view: DataView): IpcHeader | undefined {
  const message = view.getUint32(0, true);
  const headerAt = fieldAt(view, message, Message.header);
  if (!headerAt) return undefined;
  const header = headerAt + view.getUint32(headerAt, true);
  switch (byte(view, message, Message.headerType)) {
    case HeaderType.schema:
      return { type: 'schema' };
    case HeaderType.dictionary: {
      const isDelta = byte(view, header, DictionaryBatch.isDelta) !== 0;
      return { type: 'dictionary', id: int64(view, header, DictionaryBatch.id), isDelta };
    }
    case HeaderType.batch: {
      const rows = Number(int64(view, header, RecordBatch.length));
      return rows < 0 ? undefined : { type: 'batch', rows };
    }
    default:
      return undefined;
  }
}

export function readIpcHeader(bytes: Uint8Array): IpcHeader {
  try {
    const header = read(new DataView(bytes.buffer, bytes.byteOffset, bytes.length));
    if (header) return header;
  } catch {
    // DataView found an offset outside the message.
  }
  throw new ServiceError(
    'bad_input',
    'data_header is not an Arrow IPC schema, dictionary or record batch. Send the bare flatbuffer, with no length prefix',
  );
}
