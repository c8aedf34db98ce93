// TEMPORARY
export * from '../protocol/bundle-format.js';
export { BUNDLE_TARGET as HOST } from '../protocol/bundle-format.js';
