// TEMPORARY
export { UdfError as RegistryError, unknownFunction } from '../protocol/index.js';
export { storageError } from './durable-file.js';
