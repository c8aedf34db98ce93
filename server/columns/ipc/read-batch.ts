// Reads a record batch in place.
import { UnionMode, type DataType, type Dictionary, type Union, type Vector } from 'apache-arrow';
import {
  PAIR_SIZE,
  int64At,
  malformed,
  readBatchHeader,
  type BatchHeader,
  type CallLimits,
  type FlatVector,
  type IpcMessage,
} from '../../protocol/index.js';
import { bitmapBytes } from '../bits.js';
import { overLimit } from '../error.js';
import {
  NO_BYTES,
  NO_NULLS,
  layoutOf,
  makeColumn,
  validityFrom,
  valuesConstructor,
  type Column,
  type Offsets,
  type Validity,
  type ValuesConstructor,
} from '../layout/column.js';
import { hasLargeOffsets } from '../layout/offsets.js';
import { Budget, MAX_COLUMN_SIZE, type Values } from '../memory.js';
import { childFields } from '../types/data-type.js';
import { decompressLz4, decompressZstd } from './compression.js';

/** The size prefix of a buffer that compression would not have shrunk. */
const STORED = -1;

/** Gives the current values of a stream's dictionaries. */
export interface DictionarySource {
  valuesOf(type: Dictionary<DataType>): Vector<DataType>;
}

/**
 * Lays apache-arrow Data over one message's body, without copying. It checks the header against the body and
 * the types; what the buffers hold is the Normalizer's to check.
 */
export class BodyReader {
  /** The size of the buffers read, after decompression. */
  bytes = 0;

  private readonly view: DataView;
  private readonly budget: Budget;
  private nodesRead = 0;
  private buffersRead = 0;
  private countsRead = 0;
  private longest = 0;

  constructor(
    private readonly header: BatchHeader,
    private readonly body: Uint8Array,
    private readonly limits: CallLimits,
    private readonly dictionaries: DictionarySource,
  ) {
    this.view = header.table.view;
    this.budget = new Budget(
      limits.maxMessageBytes,
      'in one message, after decompression; send smaller batches, or raise --max-message-size',
    );
  }

  columns(types: readonly DataType[]): Column[] {
    const { header, limits } = this;
    const columns = types.map((type) => this.column(type));
    if (this.nodesRead !== header.nodes.count || this.buffersRead !== header.buffers.count) {
      throw malformed('it has more columns or buffers than its schema');
    }
    for (const { length } of columns) {
      if (length !== header.rows)
        throw malformed(`a column has ${length} rows, and its batch ${header.rows}`);
    }
    // A Null or an empty Struct takes no bytes, so the message limit alone does not bound its length.
    if (this.longest > Math.max(limits.maxRows, 8 * this.bytes)) {
      throw overLimit(`${this.longest} values with no bytes behind them; the limit is ${limits.maxRows}`);
    }
    return columns;
  }

  private entry(vector: FlatVector, index: number, size: number): number {
    if (index >= vector.count) throw malformed('it has fewer columns or buffers than its schema');
    return vector.at + index * size;
  }

  private decompress(stored: Uint8Array): Uint8Array {
    if (stored.length < 8) throw malformed('a compressed buffer lacks its size');
    const size = int64At(new DataView(stored.buffer, stored.byteOffset, 8), 0);
    const rest = stored.subarray(8);
    if (size < STORED) throw malformed('a compressed buffer has a negative size');
    this.budget.spend(size === STORED ? rest.length : size);
    if (size <= 0) return size === STORED ? rest : NO_BYTES;
    return this.header.codec === 'lz4' ? decompressLz4(rest, size) : decompressZstd(rest, size);
  }

  private buffer(): Uint8Array {
    const { body, view } = this;
    const at = this.entry(this.header.buffers, this.buffersRead++, PAIR_SIZE);
    const start = int64At(view, at);
    const size = int64At(view, at + 8);
    if (size === 0) return NO_BYTES;
    if (start < 0 || size < 0 || start + size > body.length)
      throw malformed('a buffer lies outside its body');
    let bytes: Uint8Array = new Uint8Array(body.buffer, body.byteOffset + start, size);
    // Buffers may overlap, so even plain ones can add up to more than the message.
    if (this.header.codec === undefined) this.budget.spend(size);
    else bytes = this.decompress(bytes);
    this.bytes += bytes.length;
    return bytes;
  }

  private values(Kind: ValuesConstructor): Values {
    const given = this.buffer();
    const bytes = given.byteOffset % Kind.BYTES_PER_ELEMENT === 0 ? given : given.slice();
    return new Kind(bytes.buffer, bytes.byteOffset, Math.floor(bytes.length / Kind.BYTES_PER_ELEMENT));
  }

  private offsets(type: DataType): Offsets {
    return this.values(hasLargeOffsets(type) ? BigInt64Array : Int32Array) as Offsets;
  }

  private validity(rows: number, nullCount: number): Validity {
    const bitmap = this.buffer();
    if (nullCount === 0) return NO_NULLS;
    if (bitmap.length < bitmapBytes(rows)) throw malformed('a validity buffer is too short for its rows');
    const validity = validityFrom(bitmap, rows);
    if (validity.nullCount !== nullCount)
      throw malformed("a column's NULL count differs from its validity buffer");
    return validity;
  }

  private viewBuffers(): Uint8Array[] {
    const count = int64At(this.view, this.entry(this.header.viewBufferCounts, this.countsRead++, 8));
    const buffers: Uint8Array[] = [];
    while (buffers.length < count) buffers.push(this.buffer());
    return buffers;
  }

  private children(type: DataType): Column[] {
    return childFields(type).map((field) => this.column(field.type));
  }

  private union(type: Union, rows: number, nullCount: number): Column {
    if (this.header.unionsHaveValidity && this.validity(rows, nullCount) !== NO_NULLS) {
      throw malformed('a Union has NULLs of its own');
    }
    const typeIds = this.values(Int8Array) as Int8Array;
    const offsets = type.mode === UnionMode.Dense ? this.offsets(type) : undefined;
    return makeColumn(type, rows, NO_NULLS, { typeIds, offsets, children: this.children(type) });
  }

  private column(type: DataType): Column {
    const at = this.entry(this.header.nodes, this.nodesRead++, PAIR_SIZE);
    const rows = int64At(this.view, at);
    const nullCount = int64At(this.view, at + 8);
    if (rows < 0 || rows > MAX_COLUMN_SIZE) throw malformed("a column's length is out of range");
    this.longest = Math.max(this.longest, rows);
    const layout = layoutOf(type);
    if (layout === 'null') return makeColumn(type, rows, NO_NULLS, {});
    if (layout === 'union') return this.union(type as Union, rows, nullCount);
    const validity = this.validity(rows, nullCount);
    switch (layout) {
      case 'fixed':
      case 'bits':
        return makeColumn(type, rows, validity, { values: this.values(valuesConstructor(type)) });
      case 'bytes':
        return makeColumn(type, rows, validity, { offsets: this.offsets(type), values: this.buffer() });
      case 'view':
        return makeColumn(type, rows, validity, { values: this.buffer(), viewBuffers: this.viewBuffers() });
      case 'list':
        return makeColumn(type, rows, validity, {
          offsets: this.offsets(type),
          children: this.children(type),
        });
      case 'fixedList':
      case 'struct':
        return makeColumn(type, rows, validity, { children: this.children(type) });
      case 'dictionary': {
        const dictionary = this.dictionaries.valuesOf(type as Dictionary<DataType>);
        return makeColumn(type, rows, validity, { values: this.values(valuesConstructor(type)), dictionary });
      }
    }
  }
}

/** Columns over a message's body, whose contents a Normalizer has yet to check. */
export interface UncheckedColumns {
  readonly rows: number;
  readonly columns: readonly Column[];
}

/** Reads a record batch whose columns have the given types, within the limits. */
export function readColumns(
  message: IpcMessage,
  types: readonly DataType[],
  dictionaries: DictionarySource,
  limits: CallLimits,
): UncheckedColumns {
  const header = readBatchHeader(message.header);
  const { rows } = header;
  if (rows > limits.maxRows) {
    throw overLimit(`a batch of ${rows} rows; the limit is ${limits.maxRows}, so send smaller batches`);
  }
  return { rows, columns: new BodyReader(header, message.body, limits, dictionaries).columns(types) };
}
