// The cache's thread. SQLite blocks while it reads and writes, which the gateway's event loop must never do.
import { parentPort, workerData, type MessagePort } from 'node:worker_threads';
import type { CacheScope } from '../protocol/index.js';
import type { Request, StoreConfig, ThreadMessage } from './messages.js';
import { RecoveringStore } from './recovering-store.js';

const TIDY_EVERY_MS = 10_000;
/** Handing over a buffer is quicker than copying it only if it is large. */
const TRANSFER_BYTES = 64 << 10;

const port = parentPort as MessagePort;
const send = (message: ThreadMessage, transfer?: ArrayBuffer[]): void => port.postMessage(message, transfer);
const stores = new RecoveringStore(workerData as StoreConfig, (fault, cause) => send({ fault, cause }));

function get(scope: CacheScope, keys: Uint8Array): void {
  const lookup = stores.attempt('read', (store) => store.get(scope, keys, Date.now()));
  if (!lookup) return send({ answer: undefined });
  if (lookup.sawDamage) send({ fault: 'checksum' });
  const large = lookup.values.flatMap((value) =>
    value && value.length >= TRANSFER_BYTES ? (value.buffer as ArrayBuffer) : [],
  );
  send({ answer: lookup.values }, large);
  if (lookup.ids.length > 0) stores.attempt('write', (store) => store.markUsed(lookup.ids));
}

function tidy(): void {
  const hasMore = stores.isOpen && stores.attempt('write', (store) => store.tidy(Date.now()));
  setTimeout(tidy, hasMore ? 0 : TIDY_EVERY_MS);
}

function answer(request: Request): void {
  switch (request.type) {
    case 'get':
      return get(request.scope, request.keys);
    case 'put':
      stores.attempt('write', (store) => store.put(request.entries));
      return send({ answer: undefined });
    case 'clear': {
      const { functionName, range } = request;
      return send({ answer: stores.attempt('clear', (store) => store.clear(functionName, range)) });
    }
    case 'close':
      stores.close();
      return send({ answer: undefined });
  }
}

port.on('message', answer);
port.once('message', () => setTimeout(tidy));
