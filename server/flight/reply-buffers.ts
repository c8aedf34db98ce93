// Memory for replies, used again and again: a new Buffer costs far more in collection than in copying.

const SMALLEST = 4096;
const LARGEST = 4 << 20;
const MAX_SPARE_BYTES = 16 << 20;

/** By size, which is a power of two. */
const spare = new Map<number, Buffer[]>();
const lent = new WeakMap<ArrayBufferLike, Buffer>();
let spareBytes = 0;

/** At least `length` bytes, with old contents. */
export function takeBuffer(length: number): Buffer {
  if (length < SMALLEST || length > LARGEST) return Buffer.allocUnsafe(length);
  const size = 1 << (32 - Math.clz32(length - 1));
  let buffer = spare.get(size)?.pop();
  if (buffer) {
    spareBytes -= size;
  } else {
    buffer = Buffer.allocUnsafeSlow(size);
    lent.set(buffer.buffer, buffer);
  }
  return buffer;
}

/** Takes a view of a buffer that nothing will read again. One that is never released is simply collected. */
export function releaseBuffer(view: Buffer): void {
  const buffer = lent.get(view.buffer);
  if (!buffer || spareBytes + buffer.length > MAX_SPARE_BYTES) return;
  spareBytes += buffer.length;
  const others = spare.get(buffer.length);
  if (others) others.push(buffer);
  else spare.set(buffer.length, [buffer]);
}
