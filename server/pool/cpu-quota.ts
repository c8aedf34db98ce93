// TEMPORARY
export * from './index.js';
