// TEMPORARY
export * from '../protocol/index.js';
