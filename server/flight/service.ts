// TEMPORARY
export { GatewayState as Service, type GatewayLimits } from '../gateway/index.js';
