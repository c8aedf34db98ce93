// A caller that offers 1.5 GB and never reads.
import { connect as connectHttp2 } from 'node:http2';
import { setTimeout as sleep } from 'node:timers/promises';
import { Binary, vectorFromArray } from 'apache-arrow';
import { flightService } from '../../server/remote/index.js';
import { call, connect, ints, toMessages } from '../../test/support/exchange.js';
import { fixture, startServer } from '../../test/support/server.js';
import { megabytes, milliseconds } from './measure.js';

const OFFERED_BYTES = 1.5 * 2 ** 30;

/** @type {(message: object) => Buffer} */
function grpcFrame(message) {
  const flightDescriptor = { type: 1, path: ['echo'] };
  const bytes = flightService.DoExchange.requestSerialize({ ...message, flightDescriptor });
  const prefix = Buffer.alloc(5);
  prefix.writeUInt32BE(bytes.length, 1);
  return Buffer.concat([prefix, bytes]);
}

/** @param {import('./measure.js').Run} run */
export async function backpressure(run) {
  for (const batchBytes of [32 << 10, 1 << 20, 20 << 20]) {
    const server = await startServer(run, { modules: [fixture('gateway/basics.ts')] });
    const other = connect(run, server);
    await call(other, 'add_one', ints(1));
    const before = megabytes(server.pid);
    // Plain HTTP/2, because a gRPC library would read some replies on the caller's behalf.
    const session = connectHttp2(`http://${server.address}`, { maxSessionMemory: 1024 });
    const headers = {
      ':method': 'POST',
      ':path': flightService.DoExchange.path,
      'content-type': 'application/grpc',
    };
    const stream = session.request(headers).on('error', () => {});
    const [schema, batch] = toMessages(vectorFromArray([new Uint8Array(batchBytes)], new Binary())).map(
      grpcFrame,
    );
    let taken = 0;
    const offer = () =>
      taken < OFFERED_BYTES && stream.write(batch, (error) => error || ((taken += batchBytes), offer()));
    stream.write(schema, offer);
    for (let seen = -1; seen !== taken; await sleep(1500)) seen = taken;
    const answeredIn = await milliseconds(() => call(other, 'add_one', ints(1)));
    const growth = megabytes(server.pid, 'VmHWM') - before;
    run.check(
      growth < 200 && taken < OFFERED_BYTES && !stream.destroyed,
      `batches of ${batchBytes >> 10} KB: the gateway took ${taken >> 20} MB, grew by ${growth} MB at the peak, ` +
        `and answered another caller in ${answeredIn} ms`,
    );
    session.destroy();
    await server.stop();
  }
}
