// gRPC's framing: a flag for compression and a 32-bit length before each message.

export const PREFIX_BYTES = 5;

/** A message as it arrived, in pieces that are views of the socket's reads. */
export interface GrpcMessage {
  readonly isCompressed: boolean;
  readonly length: number;
  readonly pieces: Buffer[];
}

/** Cuts a stream's data into messages, without copying it. */
export class MessageReader {
  #chunks: Buffer[] = [];
  #bytes = 0;
  #prefix: Buffer | undefined;

  get isEmpty(): boolean {
    return this.#bytes === 0 && !this.#prefix;
  }

  /** The length that the next message declares, or 0 until that is known. */
  get nextLength(): number {
    if (!this.#prefix && this.#bytes >= PREFIX_BYTES) {
      const pieces = this.#take(PREFIX_BYTES);
      this.#prefix = pieces.length === 1 ? pieces[0] : Buffer.concat(pieces);
    }
    return this.#prefix?.readUInt32BE(1) ?? 0;
  }

  push(chunk: Buffer): void {
    this.#chunks.push(chunk);
    this.#bytes += chunk.length;
  }

  next(): GrpcMessage | undefined {
    const length = this.nextLength;
    if (!this.#prefix || this.#bytes < length) return undefined;
    const isCompressed = this.#prefix[0] !== 0;
    this.#prefix = undefined;
    return { isCompressed, length, pieces: this.#take(length) };
  }

  #take(length: number): Buffer[] {
    this.#bytes -= length;
    let whole = 0;
    let left = length;
    while (left > 0 && this.#chunks[whole].length <= left) left -= this.#chunks[whole++].length;
    const pieces = this.#chunks.splice(0, whole);
    if (left > 0) {
      pieces.push(this.#chunks[0].subarray(0, left));
      this.#chunks[0] = this.#chunks[0].subarray(left);
    }
    return pieces;
  }
}
