// TEMPORARY
export { buildColumn, readColumn } from './index.js';
