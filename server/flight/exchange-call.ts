// A DoExchange as the gateway needs it: one message at a time, and only when asked.
import { Metadata, status, type ServerInterceptingCallInterface, type StatusObject } from '@grpc/grpc-js';

export interface ExchangeListener {
  onOpen(metadata: Metadata): void;
  onMessage(bytes: Buffer): void;
  /** The caller sent a message over the size limit. */
  onOversized(): void;
  onEndOfInput(): void;
  /** The call is over, whoever ended it. */
  onClosed(): void;
}

/**
 * grpc-js's own stream object reads 16 messages ahead whatever their size, so this works one level below it,
 * on the call that interceptors get.
 */
export class ExchangeCall {
  readonly #sendStatus: ServerInterceptingCallInterface['sendStatus'];
  #reading = false;

  constructor(private readonly call: ServerInterceptingCallInterface) {
    this.#sendStatus = call.sendStatus.bind(call);
  }

  start(listener: ExchangeListener): void {
    // grpc-js refuses a large message itself, ahead of earlier replies and without naming the limit's flag.
    this.call.sendStatus = (own) => {
      if (own.code === status.RESOURCE_EXHAUSTED) return listener.onOversized();
      this.#sendStatus(own);
      listener.onClosed(); // a passed deadline stops the work, even if the caller never reads the status
    };
    this.call.start({
      onReceiveMetadata: (metadata) => listener.onOpen(metadata),
      onReceiveMessage: (bytes: Buffer) => {
        this.#reading = false;
        listener.onMessage(bytes);
      },
      onReceiveHalfClose: () => listener.onEndOfInput(),
      onCancel: () => listener.onClosed(),
    });
  }

  /** Asks for the next message. It comes later, never during this call. */
  read(): void {
    if (this.#reading) return;
    this.#reading = true;
    queueMicrotask(this.#startRead);
  }

  sendHeaders(): void {
    this.call.sendMetadata(new Metadata());
  }

  /** `onSent` runs once the message has left for the socket. */
  send(message: Buffer, onSent: () => void): void {
    this.call.sendMessage(message, onSent);
  }

  end(outcome: Pick<StatusObject, 'code' | 'details'> = { code: status.OK, details: '' }): void {
    this.#sendStatus(outcome);
  }

  readonly #startRead = (): void => this.call.startRead();
}
