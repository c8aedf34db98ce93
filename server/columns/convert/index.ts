// Conversions between Arrow types that change no value. plan.ts picks one; each family of types has a file.
export { planConversion, type Conversion, type ConversionOptions } from './plan.js';
export { binaryToText } from './strings.js';
