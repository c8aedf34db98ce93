// Node makes a new Buffer for each read from a socket. They barely touch the JS heap, so V8 lets tens of megabytes
// of them pile up and then collects the whole heap. The gateway therefore asks for collections as bytes pass.
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';

const MEGABYTE = 1 << 20;

type Collect = (options?: { type: 'minor' }) => void;

let gc: Collect | undefined;

function collector(): Collect {
  if (gc) return gc;
  setFlagsFromString('--expose-gc');
  return (gc = runInNewContext('globalThis.gc ?? (() => {})') as Collect);
}

/** A counter of bytes, which runs `act` each time that another `interval` have passed. */
function everyBytes(interval: number, act: () => void): (length: number) => void {
  let bytes = 0;
  return (length) => {
    bytes += length;
    if (bytes < interval) return;
    bytes = 0;
    act();
  };
}

let hasRoomToGrow = false;

/** For the bytes of batches. A collection of the young generation costs a hundredth of a full one, and frees them all. */
export const noteGarbage = everyBytes(8 * MEGABYTE, () => {
  // Buffers count against the heap's room to grow, which for a heap this small is less than they need.
  if (!hasRoomToGrow) setFlagsFromString('--heap-growing-percent=400');
  hasRoomToGrow = true;
  collector()({ type: 'minor' });
});

const collectYoung = everyBytes(4 * MEGABYTE, () => collector()({ type: 'minor' }));
const collectAll = everyBytes(24 * MEGABYTE, () => collector()());

/** For the bytes of an upload. Many wait for the disk until they are old, and only a full collection frees those. */
export function noteUploadGarbage(length: number): void {
  collectYoung(length);
  collectAll(length);
}
