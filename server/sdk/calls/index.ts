// When the author's code is called, whatever the kind of function: how many calls run at once, how often, what
// is tried again, and when a slow batch makes way for others.
export {
  NO_POLICY,
  hasShapeOf,
  policyFault,
  resembles,
  shapeFault,
  type CallPolicy,
  type Policy,
} from './policy.js';
export { CallSlots, isThenable, runCalls, type Calls } from './scheduler.js';
export { clearLocalCache, services, useServices, type Services } from './services.js';
export type { StopAt, Turn, WatchedCall } from './turn.js';
