// The pipe's format: six 32-bit numbers (type, id, ref and three lengths), then the note, the header and the
// body, each padded to 8 bytes so that a column can be read where it lands.

export interface Frame {
  readonly type: number;
  readonly id: number;
  readonly ref: number;
  readonly note: Buffer;
  readonly header: Buffer;
  readonly body: Buffer;
}

export interface OutgoingFrame {
  readonly type: number;
  readonly id?: number;
  readonly ref?: number;
  readonly note?: Uint8Array;
  readonly header?: Uint8Array;
  readonly body?: readonly Uint8Array[];
}

const PREFIX_BYTES = 24;
const ARENA_BYTES = 1 << 20;
/** An arena that one huge frame needed is not kept. */
const MAX_KEPT_BYTES = 8 << 20;
/** Room that a read is always offered, so that one system call takes whatever has arrived. */
const READ_BYTES = 1 << 18;
const NO_BYTES = Buffer.alloc(0);
const PADDING = Buffer.alloc(8);

const padded = (length: number): number => length + (-length & 7);

export const toNote = (value: unknown): Buffer => Buffer.from(JSON.stringify(value));
export const fromNote = ({ note }: Frame): unknown => JSON.parse(note.toString());

/** The buffers to write, in order. The body is not copied. */
export function encodeFrame(frame: OutgoingFrame): Uint8Array[] {
  const { type, id = 0, ref = 0, note = NO_BYTES, header = NO_BYTES, body = [] } = frame;
  const headerAt = PREFIX_BYTES + padded(note.length);
  const head = Buffer.allocUnsafe(headerAt + padded(header.length)).fill(0);
  const pieces: Uint8Array[] = [head];
  let bodyLength = 0;
  for (const piece of body) {
    if (piece.length > 0) pieces.push(piece);
    bodyLength += piece.length;
  }
  if (bodyLength % 8 !== 0) pieces.push(PADDING.subarray(bodyLength % 8));
  head.writeUInt32LE(type, 0);
  head.writeUInt32LE(id, 4);
  head.writeUInt32LE(ref, 8);
  head.writeUInt32LE(note.length, 12);
  head.writeUInt32LE(header.length, 16);
  head.writeUInt32LE(bodyLength, 20);
  if (note.length > 0) head.set(note, PREFIX_BYTES);
  head.set(header, headerAt);
  return pieces;
}

/** Cuts a byte stream into frames, in memory that it reuses: a frame is valid until its handler returns. */
export class FrameReader {
  #arena = Buffer.allocUnsafeSlow(ARENA_BYTES);
  /** Bytes before this belong to retained frames. */
  #floor = 0;
  #start = 0;
  #end = 0;
  /** The size of the frame at `#start`, once its prefix is in. */
  #wanted = 0;

  constructor(
    private readonly maxFrameBytes: number,
    private readonly onFrame: (frame: Frame) => void,
  ) {}

  /** Called by the handler: the frame's memory is never reused. */
  retain(): void {
    this.#floor = this.#start;
  }

  /** Where the next bytes go. Follow with `filled`. */
  space(): Buffer {
    const held = this.#end - this.#start;
    const needed = Math.max(this.#wanted, held + PREFIX_BYTES, READ_BYTES);
    if (held === 0) this.#start = this.#end = this.#floor;
    if (this.#start + needed > this.#arena.length) {
      const previous = this.#arena;
      if (this.#floor + needed > previous.length) {
        this.#arena = Buffer.allocUnsafeSlow(Math.max(needed, ARENA_BYTES));
        this.#floor = 0;
      }
      previous.copy(this.#arena, this.#floor, this.#start, this.#end);
      this.#start = this.#floor;
      this.#end = this.#floor + held;
    }
    return this.#arena.subarray(this.#end);
  }

  /** Hands on each frame that `count` more bytes complete. Throws if the stream is not made of frames. */
  filled(count: number): void {
    this.#end += count;
    const arena = this.#arena;
    while (this.#end - this.#start >= PREFIX_BYTES) {
      const at = this.#start;
      const noteLength = arena.readUInt32LE(at + 12);
      const headerLength = arena.readUInt32LE(at + 16);
      const bodyLength = arena.readUInt32LE(at + 20);
      const headerAt = at + PREFIX_BYTES + padded(noteLength);
      const bodyAt = headerAt + padded(headerLength);
      const size = bodyAt + padded(bodyLength) - at;
      if (size > this.maxFrameBytes) {
        throw new RangeError(`a frame of ${size} bytes is over the limit of ${this.maxFrameBytes}`);
      }
      this.#wanted = size;
      if (at + size > this.#end) return;
      this.#wanted = 0;
      this.#start += size;
      this.onFrame({
        type: arena.readUInt32LE(at),
        id: arena.readUInt32LE(at + 4),
        ref: arena.readUInt32LE(at + 8),
        note: noteLength ? arena.subarray(at + PREFIX_BYTES, at + PREFIX_BYTES + noteLength) : NO_BYTES,
        header: arena.subarray(headerAt, headerAt + headerLength),
        body: arena.subarray(bodyAt, bodyAt + bodyLength),
      });
    }
    if (arena.length > MAX_KEPT_BYTES && this.#start === this.#end) {
      this.#arena = Buffer.allocUnsafeSlow(ARENA_BYTES);
      this.#floor = this.#start = this.#end = 0;
    }
  }

  /** For bytes that were read elsewhere. */
  push(chunk: Buffer): void {
    for (let at = 0; at < chunk.length;) {
      const count = chunk.copy(this.space(), 0, at);
      at += count;
      this.filled(count);
    }
  }
}
