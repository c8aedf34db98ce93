// Node makes a new Buffer for each read from a socket. They barely touch the JS heap, so V8 lets tens of
// megabytes of them pile up and then collects the whole heap. A collection of the young generation costs a
// hundredth of that and frees them all, so the gateway asks for one whenever enough bytes have passed.
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';

const BYTES_BETWEEN_COLLECTIONS = 8 << 20;

let collect: ((options: { type: 'minor' }) => void) | undefined;
let bytes = 0;

export function noteGarbage(length: number): void {
  bytes += length;
  if (bytes < BYTES_BETWEEN_COLLECTIONS) return;
  bytes = 0;
  if (!collect) {
    // Buffers count against the heap's room to grow, which for a heap this small is less than they need.
    setFlagsFromString('--heap-growing-percent=400');
    setFlagsFromString('--expose-gc');
    collect = runInNewContext('globalThis.gc ?? (() => {})') as NonNullable<typeof collect>;
  }
  collect({ type: 'minor' });
}
