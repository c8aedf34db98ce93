// What the gateway, the workers and the clients agree on. This folder imports no other folder and no package,
// so that any process can load it.
export * from './admin.js';
export * from './bundle-files.js';
export * from './bundle-format.js';
export * from './clock.js';
export * from './connection.js';
export * from './errors.js';
export * from './flatbuffer.js';
export * from './flight.generated.js';
export * from './flight.js';
export * from './frames.js';
export * from './functions.js';
export * from './ipc.js';
export * from './manifest.js';
export * from './platform.js';
export * from './rate-limit.js';
export * from './records.js';
export * from './result-cache.js';
export * from './slices.js';
export * from './text-file.js';
export * from './thrown.js';
export * from './upload.js';
export * from './watchdog.js';
