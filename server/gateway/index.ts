// The server's main process, which never runs an author's code. This level starts it and decides who may do
// what. grpc/ serves the Flight port, exchange/ carries batches between a caller and the pool, admin/ answers
// the actions, and http/ serves probes and metrics.
export type { SecurityConfig } from './security.js';
export { UdfServer, type ServerConfig } from './server.js';
