import type { CancelReason } from '../protocol/index.js';
import type { CallTag } from './running-call.js';

/** One batch in the worker. Its signal is made on first use: most functions never look. */
export class BatchCall implements CallTag {
  #controller: AbortController | undefined;

  constructor(
    readonly id: number,
    readonly functionName: string,
  ) {}

  get signal(): AbortSignal {
    return (this.#controller ??= new AbortController()).signal;
  }

  abort(reason: CancelReason): void {
    (this.#controller ??= new AbortController()).abort(
      reason === 'timeout'
        ? new DOMException('the call timed out', 'TimeoutError')
        : new DOMException('the call was cancelled', 'AbortError'),
    );
  }
}
