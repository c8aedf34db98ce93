// TEMPORARY
export { applyRetention } from './draft.js';
