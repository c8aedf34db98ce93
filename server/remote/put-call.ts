// The client's end of a DoPut call.
import type { ClientDuplexStream, ServiceError } from '@grpc/grpc-js';
import { UdfError, type FlightData, type PutResult, type Sendable } from '../protocol/index.js';

/** A call has no deadline, since its length depends on the link. It fails if it stands still for this long. */
const STALL_MS = { sending: 60_000, answer: 600_000 };

/** Every method rejects once the call has failed. */
export class PutCall {
  readonly #answers: PutResult[] = [];
  #failure: UdfError | undefined;
  #hasEnded = false;
  #wake = (): void => undefined;

  constructor(
    private readonly call: ClientDuplexStream<Sendable<FlightData>, PutResult>,
    private readonly address: string,
    explain: (error: ServiceError) => UdfError,
  ) {
    call.on('data', (answer: PutResult) => this.#answers.push(answer));
    call.on('error', (error: ServiceError) => (this.#failure ??= explain(error)));
    call.on('end', () => (this.#hasEnded = true));
    for (const event of ['data', 'error', 'end', 'drain']) call.on(event, () => this.#wake());
  }

  /** Resolves when there is room for another message. */
  async send(message: Sendable<FlightData>): Promise<void> {
    if (!this.#failure) this.call.write(message);
    await this.#until(() => !this.call.writableNeedDrain, STALL_MS.sending);
  }

  /** Says that no more messages will come. */
  end(): void {
    this.call.end();
  }

  /** The JSON in the next answer. */
  async answer<Answer>(): Promise<Answer> {
    await this.#until(() => this.#answers.length > 0 || this.#hasEnded, STALL_MS.answer);
    if (this.#answers.length === 0)
      throw new UdfError('internal', `the server at ${this.address} gave no answer`);
    const [{ appMetadata }] = this.#answers.splice(0, 1);
    return JSON.parse(Buffer.from(appMetadata).toString()) as Answer;
  }

  /** Gives the call up, unless it has ended. */
  close(): void {
    if (!this.#hasEnded) this.call.cancel();
  }

  async #until(isReady: () => boolean, limitMs: number): Promise<void> {
    const timer = setTimeout(() => {
      const message = `the server at ${this.address} did not answer in time`;
      this.#failure ??= new UdfError('timeout', message, { outcomeUnknown: true });
      this.#wake();
    }, limitMs);
    while (!this.#failure && !isReady()) await new Promise<void>((resolve) => (this.#wake = resolve));
    clearTimeout(timer);
    if (this.#failure) throw this.#failure;
  }
}
