// TEMPORARY
export * from '../gateway/http/index.js';
