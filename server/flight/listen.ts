import { lstatSync, unlinkSync } from 'node:fs';
import { connect } from 'node:net';
import type { Server, ServerCredentials } from '@grpc/grpc-js';
import { formatAddress, grpcTarget, type Address } from './address.js';

/** A server that was killed leaves its socket file behind. Anything else at that path is left alone. */
async function removeStaleSocket(path: string): Promise<void> {
  if (!lstatSync(path, { throwIfNoEntry: false })?.isSocket()) return;
  const refused = await new Promise<boolean>((resolve) => {
    const probe = connect(path, () => (probe.destroy(), resolve(false)));
    probe.on('error', (error: NodeJS.ErrnoException) => resolve(error.code === 'ECONNREFUSED'));
  });
  if (refused) unlinkSync(path);
}

/** Opens the address, and returns it with the port that was chosen for port 0. */
export async function listen(
  server: Server,
  address: Address,
  credentials: ServerCredentials,
): Promise<Address> {
  if (address.kind === 'unix') await removeStaleSocket(address.path);
  return new Promise((resolve, reject) => {
    server.bindAsync(grpcTarget(address), credentials, (error, port) => {
      if (!error) return resolve(address.kind === 'tcp' ? { ...address, port } : address);
      const cause = /EADDRINUSE/.test(error.message) ? 'it is in use (EADDRINUSE)' : error.message;
      reject(new Error(`cannot listen on ${formatAddress(address)}: ${cause}. Choose another with --listen`));
    });
  });
}
