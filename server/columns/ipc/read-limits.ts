import { Budget } from '../layout/budget.js';
import type { Scratch } from '../layout/scratch.js';

export interface ReadLimits {
  /** For one message, after decompression. */
  readonly maxMessageBytes: number;
  readonly maxRows: number;
}

/** How many times the message limit a batch may take once converted, and a stream's dictionaries in all. */
const EXPANSION = 4;

export const expansionLimit = (limits: ReadLimits): number => EXPANSION * limits.maxMessageBytes;

export function expansionBudget(limits: ReadLimits, scratch?: Scratch): Budget {
  return new Budget(
    expansionLimit(limits),
    'in one batch, once it is expanded; send smaller batches, or raise --max-message-size',
    scratch,
  );
}
