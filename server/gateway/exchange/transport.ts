// The bytes of one DoExchange: gRPC messages in, one at a time and only when asked for, and gRPC messages out.
import type { ServerHttp2Stream } from 'node:http2';
import { unzip } from 'node:zlib';
import { Metadata, status, type ServerInterceptingCallInterface, type StatusObject } from '@grpc/grpc-js';
import { UdfError, formatBytes } from '../../protocol/index.js';
import { noteGarbage } from '../garbage.js';
import { takeStream } from '../grpc/internals.js';

/** gRPC puts a flag for compression and a 32-bit length before each message. */
export const GRPC_PREFIX_BYTES = 5;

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
    if (!this.#prefix && this.#bytes >= GRPC_PREFIX_BYTES) {
      const pieces = this.#take(GRPC_PREFIX_BYTES);
      this.#prefix = pieces.length === 1 ? pieces[0] : Buffer.concat(pieces);
    }
    return this.#prefix?.readUInt32BE(1) ?? 0;
  }

  push(chunk: Buffer): void {
    this.#chunks.push(chunk);
    this.#bytes += chunk.length;
  }

  /** The next message, once all of it has come. */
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

/** Hears what happens on one call. */
export interface TransportListener {
  onOpen(metadata: Metadata): void;
  onMessage(message: GrpcMessage): void;
  /** No more messages will come. `fault` says why, if the caller did not mean it so. */
  onEndOfInput(fault?: UdfError): void;
  /** The call is over, whoever ended it. */
  onClosed(): void;
}

/**
 * grpc-js keeps the headers, the deadline and the status. Messages go over its HTTP/2 stream directly, because
 * it would copy each into a new Buffer in both directions, and read 16 ahead whatever their size.
 */
export class ExchangeTransport {
  readonly #stream: ServerHttp2Stream;
  readonly #reader = new MessageReader();
  #listener: TransportListener | undefined;
  #wantsMessage = false;
  #delivering = false;
  #inputEnded = false;
  #headersSent = false;

  constructor(
    private readonly call: ServerInterceptingCallInterface,
    private readonly maxMessageBytes: number,
  ) {
    // A passed deadline stops the work, even if the caller never reads the status.
    this.#stream = takeStream(call, () => this.#listener && this.#close(this.#listener));
  }

  /** Begins to tell `listener` of the call. No message comes before `read`. */
  start(listener: TransportListener): void {
    this.#listener = listener;
    this.#stream.on('data', (chunk: Buffer) => this.#onData(chunk));
    this.#stream.once('end', () => {
      this.#inputEnded = true;
      this.#deliver();
    });
    const unused = (): void => undefined;
    this.call.start({
      onReceiveMetadata: (metadata) => listener.onOpen(metadata),
      onReceiveMessage: unused,
      onReceiveHalfClose: unused,
      onCancel: () => this.#close(listener),
    });
  }

  /** Asks for the next message. It comes later, never during this call. */
  read(): void {
    if (this.#wantsMessage) return;
    this.#wantsMessage = true;
    if (this.#stream.isPaused()) this.#stream.resume();
    if (!this.#delivering && (this.#inputEnded || !this.#reader.isEmpty))
      queueMicrotask(() => this.#deliver());
  }

  /** Sends the response's headers, unless they have gone. */
  sendHeaders(): void {
    if (this.#headersSent) return;
    this.#headersSent = true;
    this.call.sendMetadata(new Metadata());
  }

  /** Takes a message with its gRPC prefix. `onSent` runs once it has left for the socket, if it ever does. */
  send(message: Buffer, onSent?: () => void): void {
    this.sendHeaders();
    if (this.#stream.writable) this.#stream.write(message, (error) => error ?? onSent?.());
    noteGarbage(message.length);
  }

  /** Sends the status, and delivers no more messages. */
  end(outcome: Pick<StatusObject, 'code' | 'details'> = { code: status.OK, details: '' }): void {
    this.#listener = undefined;
    this.#stream.resume(); // a caller that is still sending must get to read the status
    this.call.sendStatus(outcome);
  }

  #close(listener: TransportListener): void {
    this.#listener = undefined;
    listener.onClosed();
  }

  #onData(chunk: Buffer): void {
    noteGarbage(chunk.length);
    if (!this.#listener) return;
    this.#reader.push(chunk);
    this.#deliver();
    if (this.#listener !== undefined && (!this.#wantsMessage || this.#delivering)) this.#stream.pause();
  }

  #deliver(): void {
    if (this.#delivering) return;
    this.#delivering = true;
    while (this.#wantsMessage && this.#listener) {
      if (this.#reader.nextLength > this.maxMessageBytes) return this.#endInput(this.#tooLarge());
      const message = this.#reader.next();
      if (message?.isCompressed) return this.#inflate(message);
      if (!message && !this.#inputEnded) break;
      if (!message) {
        const cut = !this.#reader.isEmpty && new UdfError('bad_input', 'the stream ended inside a message');
        return this.#endInput(cut || undefined);
      }
      this.#wantsMessage = false;
      this.#listener.onMessage(message);
    }
    this.#delivering = false;
  }

  #inflate({ pieces }: GrpcMessage): void {
    unzip(Buffer.concat(pieces), { maxOutputLength: this.maxMessageBytes }, (error, bytes) => {
      if (error instanceof RangeError) return this.#endInput(this.#tooLarge());
      if (error) return this.#endInput(new UdfError('bad_input', 'a message is neither gzip nor deflate'));
      this.#wantsMessage = false;
      this.#listener?.onMessage({ isCompressed: false, length: bytes.length, pieces: [bytes] });
      this.#delivering = false;
      this.#deliver();
    });
  }

  /** `#delivering` stays set, so nothing more is delivered. */
  #endInput(fault: UdfError | undefined): void {
    this.#listener?.onEndOfInput(fault);
  }

  #tooLarge(): UdfError {
    const limit = formatBytes(this.maxMessageBytes);
    const message = `a message is over the limit of ${limit}. Send smaller batches, or raise the server's --max-message-size`;
    return new UdfError('limit', message);
  }
}
