// TEMPORARY
import { gotNoAnswer } from '../remote/index.js';
import { UdfError } from '../protocol/index.js';
export { FlightClient, type ClientTls } from '../remote/index.js';
export class FlightError extends UdfError {
  declare failure?: { kind: string };
  static override [Symbol.hasInstance](error: unknown): error is FlightError {
    if (!(error instanceof UdfError) || error.details.outcomeUnknown === undefined) return false;
    Object.assign(error, { failure: gotNoAnswer(error) ? undefined : error.toFailure() });
    return true;
  }
}
