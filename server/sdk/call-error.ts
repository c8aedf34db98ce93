export type CallErrorKind = 'bad_input' | 'bad_module' | 'bad_result' | 'function_error' | 'limit';

export interface CallErrorDetails {
  /** The class of what the function threw. */
  readonly errorClass?: string;
  /** The row within the batch, from 0. */
  readonly row?: number;
  /** What the function threw; its stack points into the author's file. */
  readonly cause?: unknown;
}

/** Why a function could not be loaded or called. The message is complete: it names the function. */
export class CallError extends Error {
  override readonly name = 'CallError';
  readonly errorClass: string | undefined;
  readonly row: number | undefined;

  constructor(
    readonly kind: CallErrorKind,
    message: string,
    details: CallErrorDetails = {},
  ) {
    super(message, { cause: details.cause });
    this.errorClass = details.errorClass;
    this.row = details.row;
  }
}
