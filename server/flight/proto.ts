// TEMPORARY
import type { FlightData as Data, Sendable } from '../protocol/index.js';
import { flightService } from '../remote/index.js';
export { ERROR_TRAILER } from '../protocol/index.js';
export * from '../remote/index.js';
export type FlightData = Sendable<Data> & Record<'dataHeader' | 'dataBody', Uint8Array>;
export const flightData = {
  encode: flightService.DoExchange.requestSerialize,
  decode: flightService.DoExchange.requestDeserialize,
};
