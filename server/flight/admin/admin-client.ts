// TEMPORARY
export * from '../../remote/index.js';
