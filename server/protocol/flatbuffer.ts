// Reads FlatBuffers in place. Every position is checked, and a vector must fit the buffer, so that corrupt
// input can neither read out of bounds nor ask for more work than its size.
import { isUtf8 } from 'node:buffer';
import { UdfError } from './errors.js';

/** The error for bytes that are not the IPC message that they claim to be. Its message is a phrase. */
export const malformed = (fault: string): UdfError =>
  new UdfError('bad_input', `a malformed IPC message: ${fault}`, { isPhrase: true });

/** A vector's first element and its count. */
export interface FlatVector {
  readonly at: number;
  readonly count: number;
}

const EMPTY: FlatVector = { at: 0, count: 0 };

function inBounds(view: DataView, at: number, size: number): number {
  if (at < 0 || at + size > view.byteLength) throw malformed('its header points outside itself');
  return at;
}

const follow = (view: DataView, at: number): number => at + view.getUint32(inBounds(view, at, 4), true);

/** Exact up to 2^53, and still huge beyond it. */
export const int64At = (view: DataView, at: number): number =>
  view.getInt32(at + 4, true) * 2 ** 32 + view.getUint32(at, true);

/** A FlatBuffers table, whose fields are read by position. An absent field reads as its default. */
export class FlatTable {
  private readonly vtable: number;
  private readonly vtableSize: number;

  private constructor(
    readonly view: DataView,
    private readonly at: number,
  ) {
    this.vtable = inBounds(view, at - view.getInt32(inBounds(view, at, 4), true), 4);
    this.vtableSize = view.getUint16(this.vtable, true);
    inBounds(view, this.vtable, this.vtableSize);
  }

  static root(bytes: Uint8Array): FlatTable {
    const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.byteLength);
    return new FlatTable(view, follow(view, 0));
  }

  /** Where a field of `size` bytes lies, or 0 if it is absent. */
  position(field: number, size: number): number {
    const slot = 4 + 2 * field;
    const offset = slot + 2 <= this.vtableSize ? this.view.getUint16(this.vtable + slot, true) : 0;
    return offset === 0 ? 0 : inBounds(this.view, this.at + offset, size);
  }

  byte(field: number): number {
    const at = this.position(field, 1);
    return at === 0 ? 0 : this.view.getUint8(at);
  }

  flag(field: number): boolean {
    return this.byte(field) !== 0;
  }

  int16(field: number, absent = 0): number {
    const at = this.position(field, 2);
    return at === 0 ? absent : this.view.getInt16(at, true);
  }

  int32(field: number, absent = 0): number {
    const at = this.position(field, 4);
    return at === 0 ? absent : this.view.getInt32(at, true);
  }

  int64(field: number): number {
    const at = this.position(field, 8);
    return at === 0 ? 0 : int64At(this.view, at);
  }

  table(field: number): FlatTable | undefined {
    const at = this.position(field, 4);
    return at === 0 ? undefined : new FlatTable(this.view, follow(this.view, at));
  }

  vector(field: number, elementSize: number): FlatVector {
    const at = this.position(field, 4);
    if (at === 0) return EMPTY;
    const start = inBounds(this.view, follow(this.view, at), 4);
    const count = this.view.getUint32(start, true);
    return { at: inBounds(this.view, start + 4, count * elementSize), count };
  }

  *tables(field: number): Generator<FlatTable> {
    const { at, count } = this.vector(field, 4);
    for (let index = 0; index < count; index++)
      yield new FlatTable(this.view, follow(this.view, at + 4 * index));
  }

  bytes(field: number): Buffer {
    const { at, count } = this.vector(field, 1);
    return Buffer.from(this.view.buffer, this.view.byteOffset + at, count);
  }

  string(field: number): string {
    const bytes = this.bytes(field);
    if (!isUtf8(bytes)) throw malformed('a name is not UTF-8');
    return bytes.toString();
  }
}
