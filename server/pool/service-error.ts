import type { Failure, ErrorKind } from '../protocol/index.js';

/** A failure that the caller is told of, in the terms of docs/protocol.md. */
export class ServiceError extends Error {
  override readonly name = 'ServiceError';

  constructor(
    readonly kind: ErrorKind,
    message: string,
    readonly details: Omit<Failure, 'kind' | 'message'> = {},
  ) {
    super(message);
  }

  static fromFailure({ kind, message, ...details }: Failure): ServiceError {
    return new ServiceError(kind, message, details);
  }
}
