// Arrow IPC messages to columns and back. Nothing in a message is trusted. protocol/ipc.ts reads the headers.
export { loadZstd } from './compression.js';
export { DictionaryStore, readSingleBatch } from './dictionary-store.js';
export { ColumnPacker } from './pack.js';
export { readColumns, type UncheckedColumns } from './read-batch.js';
export { readSchema, type WireSchema } from './read-schema.js';
export { BatchWriter, type WrittenMessage } from './write-batch.js';
export { forWire, mapType, writeSchema } from './write-schema.js';
