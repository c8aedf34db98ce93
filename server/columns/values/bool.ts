import type { Bool, Data } from 'apache-arrow';
import type { FixedLayout } from './fixed-writer.js';
import { bitsOfSlice, hasBit, setBit, type Read } from './layout.js';
import { wrongKind } from './misfit.js';

export function readBools(data: Data<Bool>): Read {
  const bits = bitsOfSlice(data.values, data);
  return (index) => hasBit(bits, index);
}

export function boolLayout(type: Bool): FixedLayout<Uint8Array> {
  return {
    ArrayType: Uint8Array,
    stride: 1 / 8,
    store(bits, index, value) {
      if (typeof value !== 'boolean') throw wrongKind(type, value, 'a boolean');
      if (value) setBit(bits, index);
    },
  };
}
