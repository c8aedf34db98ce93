// DoPut, which uploads a bundle of format 2.
import { promisify } from 'node:util';
import { gunzip } from 'node:zlib';
import { status, type ServerDuplexStream, type handleBidiStreamingCall } from '@grpc/grpc-js';
import {
  ByteReader,
  FOLDER_LIMITS,
  UPLOAD_COMMAND,
  UdfError,
  formatBytes,
  parseManifest,
} from '../../protocol/index.js';
import type { FlightData, Manifest, PutResult, Sendable, UploadPlan } from '../../protocol/index.js';
import { noteUploadGarbage } from '../garbage.js';
import { callerOf, decode, services, statusOf } from '../grpc/handlers.js';
import { shuttingDown } from '../grpc/status.js';
import type { GatewayState, OpenCall } from '../state.js';
import { authorize, toJson } from './define.js';
import { parseUploadStart } from './requests.js';

type PutCall = ServerDuplexStream<Buffer, Sendable<PutResult>>;

const asBuffer = (bytes: Uint8Array): Buffer => Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);

async function* messagesOf(call: PutCall): AsyncGenerator<FlightData, void> {
  // A plain `for await` would destroy the call before its status is sent.
  const requests = call.iterator({ destroyOnReturn: false }) as AsyncIterableIterator<Buffer>;
  for (;;) {
    const next = await requests.next().catch(() => {
      throw new UdfError('unavailable', 'the upload was cut off');
    });
    if (next.done) return;
    noteUploadGarbage(next.value.length);
    yield decode(services.flightService.DoPut, next.value);
  }
}

async function readManifest(reader: ByteReader, { appMetadata }: FlightData): Promise<Manifest> {
  const maxOutputLength = FOLDER_LIMITS.manifestBytes;
  const tooLarge = new UdfError(
    'limit',
    `the bundle's manifest is over the limit of ${formatBytes(maxOutputLength)}`,
  );
  const { manifestBytes } = parseUploadStart(asBuffer(appMetadata));
  if (manifestBytes > maxOutputLength) throw tooLarge;
  const bytes = await promisify(gunzip)(await reader.takeAll(manifestBytes), { maxOutputLength }).catch(
    (error: unknown) => {
      throw error instanceof RangeError
        ? tooLarge
        : new UdfError('bad_input', "the bundle's manifest is not gzip");
    },
  );
  return parseManifest(bytes);
}

async function receive(gateway: GatewayState, call: PutCall): Promise<void> {
  if (gateway.draining) throw shuttingDown();
  const messages = messagesOf(call);
  const { value: first } = await messages.next();
  if (!first?.flightDescriptor || asBuffer(first.flightDescriptor.cmd).toString() !== UPLOAD_COMMAND) {
    const details = 'DoPut only uploads bundles. Call a function with DoExchange';
    return void call.emit('error', { code: status.UNIMPLEMENTED, details });
  }
  const caller = callerOf(call);
  const deployer = authorize(gateway, UPLOAD_COMMAND, 'deployer', caller);
  async function* bodies(start: FlightData): AsyncGenerator<Buffer> {
    yield asBuffer(start.dataBody);
    for await (const { dataBody } of messages) {
      // The token may be revoked while the upload lasts.
      authorize(gateway, UPLOAD_COMMAND, 'deployer', caller);
      yield asBuffer(dataBody);
    }
  }

  const reader = new ByteReader(bodies(first));
  const answer = await gateway.registry.uploadFolder(
    await readManifest(reader, first),
    deployer,
    (wanted) => {
      const plan: UploadPlan = { wanted, maxMessageBytes: gateway.pool.limits.maxMessageBytes };
      call.write({ appMetadata: toJson(plan) });
      return reader.remainder();
    },
  );
  call.write({ appMetadata: toJson(answer) });
  call.end();
}

/** The handler of DoPut. A shutdown does not wait for an upload, which the next start would only remove. */
export function uploadHandler(gateway: GatewayState): handleBidiStreamingCall<Buffer, Sendable<PutResult>> {
  return (call) => {
    const fail = (error: unknown): void => {
      if (!call.writableEnded) call.emit('error', statusOf(error, gateway));
    };
    const open: OpenCall = { drain: () => fail(shuttingDown()) };
    gateway.openCalls.add(open);
    void receive(gateway, call)
      .catch(fail)
      .finally(() => gateway.openCalls.delete(open));
  };
}
