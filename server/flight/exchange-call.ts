// A DoExchange as the gateway needs it: one message at a time, and only when asked.
import type { ServerHttp2Stream } from 'node:http2';
import { unzip } from 'node:zlib';
import { Metadata, status, type ServerInterceptingCallInterface, type StatusObject } from '@grpc/grpc-js';
import { formatBytes } from '../pool/limits.js';
import { ServiceError } from '../pool/service-error.js';
import { noteGarbage } from './garbage.js';
import { MessageReader, type GrpcMessage } from './grpc-messages.js';

export interface ExchangeListener {
  onOpen(metadata: Metadata): void;
  onMessage(message: GrpcMessage): void;
  /** No more messages will come. `fault` says why, if the caller did not mean it so. */
  onEndOfInput(fault?: ServiceError): void;
  /** The call is over, whoever ended it. */
  onClosed(): void;
}

/**
 * grpc-js keeps the headers, the deadline and the status. Messages go over its HTTP/2 stream directly, because
 * it would copy each into a new Buffer in both directions, and read 16 ahead whatever their size.
 */
export class ExchangeCall {
  readonly #stream: ServerHttp2Stream;
  readonly #reader = new MessageReader();
  #listener: ExchangeListener | undefined;
  #wantsMessage = false;
  #delivering = false;
  #inputEnded = false;
  #headersSent = false;

  constructor(
    private readonly call: ServerInterceptingCallInterface,
    private readonly maxMessageBytes: number,
  ) {
    this.#stream = (call as unknown as { stream: ServerHttp2Stream }).stream;
  }

  start(listener: ExchangeListener): void {
    this.#listener = listener;
    const close = (): void => {
      this.#listener = undefined;
      listener.onClosed();
    };
    this.#stream.removeAllListeners('data').on('data', (chunk: Buffer) => this.#onData(chunk));
    this.#stream.once('end', () => {
      this.#inputEnded = true;
      this.#deliver();
    });
    // A passed deadline stops the work, even if the caller never reads the status.
    const sendStatus = this.call.sendStatus.bind(this.call);
    this.call.sendStatus = (outcome) => {
      const isOurs = this.#listener === undefined;
      sendStatus(outcome);
      if (!isOurs) close();
    };
    const unused = (): void => undefined;
    this.call.start({
      onReceiveMetadata: (metadata) => listener.onOpen(metadata),
      onReceiveMessage: unused,
      onReceiveHalfClose: unused,
      onCancel: close,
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

  end(outcome: Pick<StatusObject, 'code' | 'details'> = { code: status.OK, details: '' }): void {
    this.#listener = undefined;
    this.#stream.resume(); // a caller that is still sending must get to read the status
    this.call.sendStatus(outcome);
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
        const cut =
          !this.#reader.isEmpty && new ServiceError('bad_input', 'the stream ended inside a message');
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
      if (error)
        return this.#endInput(new ServiceError('bad_input', 'a message is neither gzip nor deflate'));
      this.#wantsMessage = false;
      this.#listener?.onMessage({ isCompressed: false, length: bytes.length, pieces: [bytes] });
      this.#delivering = false;
      this.#deliver();
    });
  }

  /** `#delivering` stays set, so nothing more is delivered. */
  #endInput(fault: ServiceError | undefined): void {
    this.#listener?.onEndOfInput(fault);
  }

  #tooLarge(): ServiceError {
    const limit = formatBytes(this.maxMessageBytes);
    const message = `a message is over the limit of ${limit}. Send smaller batches, or raise the server's --max-message-size`;
    return new ServiceError('limit', message);
  }
}
