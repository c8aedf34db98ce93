// The optional HTTP port: liveness, readiness and metrics.
import { once } from 'node:events';
import { createServer, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { formatAddress, type Address } from '../../protocol/index.js';
import type { GatewayState } from '../state.js';
import { createMetrics } from './metrics.js';

function respond(
  response: ServerResponse,
  code: number,
  text: string,
  type = 'text/plain; charset=utf-8',
): void {
  response.writeHead(code, { 'content-type': type }).end(text);
}

/** Returns the address, with the port that was chosen for port 0. */
export async function startHttp(
  gateway: GatewayState,
  address: Address,
  isReady: () => boolean,
): Promise<Address> {
  const metrics = createMetrics(gateway);
  const server = createServer((request, response) => {
    switch (request.url?.split('?')[0]) {
      case '/livez':
        return respond(response, 200, 'ok\n');
      case '/readyz':
        return isReady() ? respond(response, 200, 'ok\n') : respond(response, 503, 'not ready\n');
      case '/metrics':
        return void metrics.render().then(
          (text) => respond(response, 200, text, metrics.contentType),
          (error: unknown) => respond(response, 500, `${String(error)}\n`),
        );
      default:
        return respond(response, 404, 'try /livez, /readyz or /metrics\n');
    }
  });
  server.listen(address.kind === 'tcp' ? { host: address.host, port: address.port } : { path: address.path });
  await once(server, 'listening').catch((error: Error) => {
    throw new Error(
      `cannot listen on ${formatAddress(address)}: ${error.message}. Choose another with --http`,
    );
  });
  server.unref(); // the gateway keeps the process alive, and a failed start must end it
  return address.kind === 'tcp' ? { ...address, port: (server.address() as AddressInfo).port } : address;
}
