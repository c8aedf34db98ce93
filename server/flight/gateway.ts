// TEMPORARY
export { startGrpc as startGateway, type GrpcServer as Gateway } from '../gateway/index.js';
