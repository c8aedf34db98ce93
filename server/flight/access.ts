// TEMPORARY
export * from '../gateway/access.js';
