// Arrow columns, from IPC messages to JS values and back. Nothing here knows of functions, and no value
// changes silently: what cannot cross exactly fails with a `ColumnError`. Other folders import from this file
// alone.

export * from './bits.js';
export * from './convert/index.js';
export * from './error.js';
export * from './ipc/index.js';
export * from './layout/index.js';
export * from './memory.js';
export * from './types/index.js';
export * from './values/index.js';
