// A stream's dictionaries, and the reading of a small stream whole.
import { Type, Vector, type DataType, type Dictionary } from 'apache-arrow';
import {
  FlatTable,
  MESSAGE,
  MessageType,
  malformed,
  readDictionaryHeader,
  splitStream,
  type BatchHeader,
  type CallLimits,
  type IpcMessage,
} from '../../protocol/index.js';
import { inChild, overLimit } from '../error.js';
import { toVector, type Column } from '../layout/column.js';
import { concatRows, nullColumn } from '../layout/copy-rows.js';
import { Normalizer } from '../layout/normalize.js';
import { expansionBudget, expansionLimit } from '../memory.js';
import { childFields, known } from '../types/data-type.js';
import { BodyReader, readColumns, type DictionarySource, type UncheckedColumns } from './read-batch.js';
import { readSchema, type WireSchema } from './read-schema.js';

/** Up to this many bytes, a dictionary is joined into one chunk after every delta. */
const ALWAYS_JOINED = 16 << 10;

interface Piece {
  readonly header: BatchHeader;
  readonly body: Uint8Array;
  /** What the message holds in memory before it is read. */
  readonly size: number;
}

interface Chunk {
  readonly column: Column;
  readonly bytes: number;
}

/** One dictionary and its deltas. A replacement is a new entry. */
interface Entry {
  readonly pieces: Piece[];
  piecesRead: number;
  chunks: Chunk[];
  /** What it counts for against the stream's limit. */
  bytes: number;
  /** The entries of the dictionaries nested in its values, as they were when it was read. */
  inner: readonly (Entry | undefined)[];
}

const newEntry = (): Entry => ({ pieces: [], piecesRead: 0, chunks: [], bytes: 0, inner: [] });

function nestedIds(dataType: DataType): number[] {
  const type = known(dataType);
  if (type.typeId === Type.Dictionary) return [type.id, ...nestedIds(type.dictionary)];
  return childFields(dataType).flatMap((field) => nestedIds(field.type));
}

/**
 * A stream's dictionaries. Each is read when a batch first needs it, so those nested in one another may
 * arrive in any order.
 */
export class DictionaryStore implements DictionarySource {
  private readonly entries = new Map<number, Entry>();
  private bytes = 0;

  constructor(
    private readonly types: ReadonlyMap<number, DataType>,
    private readonly limits: CallLimits,
  ) {}

  /** Keeps the message's memory. */
  add({ header, body }: IpcMessage): void {
    const { id, isDelta, batch } = readDictionaryHeader(header);
    if (!this.types.has(id)) throw malformed(`its schema has no dictionary ${id}`);
    const previous = this.entries.get(id);
    const entry = isDelta && previous ? previous : newEntry();
    if (previous && entry !== previous) this.bytes -= previous.bytes;
    this.entries.set(id, entry);
    const size = header.length + body.length;
    entry.pieces.push({ header: batch, body, size });
    this.charge(entry, size);
  }

  /** A store that later messages do not change. */
  snapshot(): DictionaryStore {
    const copy = new DictionaryStore(this.types, this.limits);
    copy.bytes = this.bytes;
    for (const [id, entry] of this.entries) copy.entries.set(id, { ...entry, pieces: [...entry.pieces] });
    return copy;
  }

  valuesOf({ id, dictionary }: Dictionary<DataType>): Vector<DataType> {
    const entry = this.entries.get(id);
    // Keys that are all NULL need no dictionary.
    if (!entry) return toVector(nullColumn(dictionary, 0, expansionBudget(this.limits)));
    const type = this.types.get(id) ?? dictionary;
    const inner = nestedIds(type).map((innerId) => this.entries.get(innerId));
    if (inner.some((current, index) => current !== entry.inner[index])) this.forgetChunks(entry);
    entry.inner = inner;
    while (entry.piecesRead < entry.pieces.length) this.readPiece(entry, type);
    return new Vector(entry.chunks.map((chunk) => chunk.column));
  }

  private charge(entry: Entry, bytes: number): void {
    entry.bytes += bytes;
    this.bytes += bytes;
    const limit = expansionLimit(this.limits);
    if (this.bytes > limit) {
      throw overLimit(
        `more than ${limit} bytes of dictionaries on one stream; replace them rather than add deltas`,
      );
    }
  }

  private forgetChunks(entry: Entry): void {
    entry.piecesRead = 0;
    entry.chunks = [];
    this.charge(entry, entry.pieces.reduce((sum, piece) => sum + piece.size, 0) - entry.bytes);
  }

  // Like carries in a binary counter, joins leave few chunks, and copy each value only a few times.
  private readPiece(entry: Entry, type: DataType): void {
    const { header, body, size } = entry.pieces[entry.piecesRead];
    const reader = new BodyReader(header, body, this.limits, this);
    const [data] = reader.columns([type]);
    const column = inChild(
      () => undefined,
      () => new Normalizer('caller', expansionBudget(this.limits)).column(data, type),
    );
    const joined = [column];
    const chunks = [...entry.chunks];
    let bytes = reader.bytes + 1;
    for (
      let last = chunks.at(-1);
      last && (last.bytes <= 2 * bytes || last.bytes + bytes <= ALWAYS_JOINED);
      last = chunks.at(-1)
    ) {
      joined.unshift(last.column);
      bytes += last.bytes;
      chunks.pop();
    }
    entry.chunks = [...chunks, { column: concatRows(type, joined, expansionBudget(this.limits)), bytes }];
    entry.piecesRead++;
    this.charge(entry, Math.max(reader.bytes - size, 0));
  }
}

/** Reads what follows a stream's schema, which must be any dictionaries and then exactly one batch. */
export function readOnlyBatch(
  messages: Generator<IpcMessage>,
  schema: WireSchema,
  limits: CallLimits,
): UncheckedColumns {
  const dictionaries = new DictionaryStore(schema.dictionaries, limits);
  for (const message of messages) {
    if (FlatTable.root(message.header).byte(MESSAGE.headerType) === MessageType.DictionaryBatch) {
      dictionaries.add(message);
    } else if (messages.next().done) {
      const types = schema.fields.map((field) => field.type);
      return readColumns(message, types, dictionaries, limits);
    } else {
      break;
    }
  }
  throw malformed('the stream does not hold exactly one batch');
}

/** Reads a whole IPC stream that must hold exactly one batch. */
export function readSingleBatch(
  stream: Buffer,
  limits: CallLimits,
): UncheckedColumns & { schema: WireSchema } {
  const messages = splitStream(stream);
  const first = messages.next();
  if (first.done) throw malformed('the stream is empty');
  const schema = readSchema(first.value.header);
  return { schema, ...readOnlyBatch(messages, schema, limits) };
}
