// Conversions between Arrow types that change no value. plan.ts picks one; each family of types has a file.
export type { Conversion, ConversionOptions } from './conversion.js';
export { planConversion } from './plan.js';
export { binaryToText } from './strings.js';
