// Random damage to bytes, for the tests of parsers.
import fc from 'fast-check';

export const seed = 20_240_611;
const byte = fc.oneof(fc.constantFrom(0, 1, 0x7f, 0x80, 0xff), fc.nat(255));

/** Copies of `bytes` with a few bytes changed, some of them also cut short. */
export const damaged = (bytes) =>
  fc
    .tuple(
      fc.array(fc.tuple(fc.nat(bytes.length - 1), byte), { minLength: 1, maxLength: 4 }),
      fc.option(fc.nat(bytes.length), { freq: 2, nil: bytes.length }),
    )
    .map(([edits, length]) => {
      const copy = Buffer.from(bytes);
      for (const [at, value] of edits) copy[at] = value;
      return copy.subarray(0, length);
    });
