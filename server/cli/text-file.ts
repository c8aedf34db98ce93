// TEMPORARY
export * from '../protocol/text-file.js';
