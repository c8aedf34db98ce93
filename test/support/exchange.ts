// A bare DoExchange caller, for tests that need control over each message.
import * as grpc from '@grpc/grpc-js';
import { Int32, Message, Table, tableFromIPC, tableToIPC, vectorFromArray } from 'apache-arrow';
import { ERROR_TRAILER } from '../../server/protocol/index.js';
import { flightService } from '../../server/remote/client.js';

export const ints = (...values) => vectorFromArray(values, new Int32());

/** The columns as FlightData: the schema, any dictionaries, then the batch. */
export function toMessages(...columns) {
  return tableToMessages(
    new Table(Object.fromEntries(columns.map((column, index) => [`c${index}`, column]))),
  );
}

/** A table of one batch as FlightData, with its schema's metadata. */
export function tableToMessages(table) {
  const bytes = Buffer.from(tableToIPC(table, 'stream'));
  const messages = [];
  for (let at = 8; bytes.readInt32LE(at - 4) > 0;) {
    const dataHeader = bytes.subarray(at, (at += bytes.readInt32LE(at - 4)));
    const dataBody = bytes.subarray(at, (at += Message.decode(dataHeader).bodyLength));
    messages.push({ dataHeader, dataBody });
    at += 8;
  }
  return messages;
}

function toColumn(messages) {
  const pieces = messages.flatMap(({ dataHeader, dataBody }) => {
    const padding = Buffer.alloc(-dataHeader.length & 7);
    const prefix = Buffer.from(Int32Array.of(-1, dataHeader.length + padding.length).buffer);
    return [prefix, dataHeader, padding, dataBody];
  });
  return tableFromIPC(new Uint8Array(Buffer.concat(pieces))).getChildAt(0);
}

export function connect(t, { address }, options) {
  const client = new grpc.Client(address, grpc.credentials.createInsecure(), {
    'grpc.max_receive_message_length': -1,
    'grpc.use_local_subchannel_pool': 1,
    'grpc.enable_http_proxy': 0,
    ...options,
  });
  t.teardown(() => client.close());
  return client;
}

/** A failure rejects with `{ code, message }` and the fields of the error trailer. */
export class Stream {
  #replies = [];
  #wake = () => {};
  #status;
  #schema;
  #descriptor;
  #sentSchema = false;

  constructor(client, path, { headers = {}, deadline } = {}) {
    const { path: route, requestSerialize, responseDeserialize } = flightService.DoExchange;
    const metadata = new grpc.Metadata();
    for (const [name, value] of Object.entries(headers)) metadata.set(name, value);
    const serialize = (message) => (Buffer.isBuffer(message) ? message : requestSerialize(message));
    this.#descriptor = { type: 1, path: [path].flat() };
    this.call = client.makeBidiStreamRequest(route, serialize, responseDeserialize, metadata, { deadline });
    this.call.on('data', (reply) => (this.#replies.push(reply), this.#wake())).on('error', () => {});
    /** Resolves with the status. */
    this.ended = new Promise((resolve) => {
      this.call.on('status', ({ code, details, metadata }) => {
        const trailer = JSON.parse(metadata.get(ERROR_TRAILER)[0] ?? '{}');
        setImmediate(() => {
          resolve((this.#status = Object.assign(new Error(details), { code, ...trailer, trailer })));
          this.#wake();
        });
      });
    });
  }

  write(message) {
    this.call.write(Buffer.isBuffer(message) ? message : { ...message, flightDescriptor: this.#descriptor });
  }

  send(...columns) {
    for (const message of toMessages(...columns).slice(this.#sentSchema ? 1 : 0)) this.write(message);
    this.#sentSchema = true;
    return this;
  }

  async nextMessage() {
    while (this.#replies.length === 0) {
      if (this.#status) throw this.#status;
      await new Promise((resolve) => (this.#wake = resolve));
    }
    return this.#replies.shift();
  }

  /** The values of the next reply. */
  async next() {
    this.#schema ??= await this.nextMessage();
    return [...toColumn([this.#schema, await this.nextMessage()])];
  }
}

export async function call(client, name, ...columns) {
  const stream = new Stream(client, name).send(...columns);
  stream.call.end();
  return stream.next();
}

/** The failure of a call that must fail. */
export const failureOf = (promise) =>
  promise.then(
    (values) => Promise.reject(new Error(`the call succeeded, with ${JSON.stringify(values)}`)),
    (failure) => failure,
  );

export function serverStatus(client) {
  const { path, requestSerialize, responseDeserialize } = flightService.DoAction;
  return new Promise((resolve, reject) => {
    client
      .makeServerStreamRequest(path, requestSerialize, responseDeserialize, { type: 'flight_udf.status' })
      .on('data', ({ body }) => resolve(JSON.parse(body)))
      .on('error', reject);
  });
}
