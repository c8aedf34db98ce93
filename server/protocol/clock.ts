// Time as the state machines see it, so that a test can drive them.

/** Time in milliseconds, from any origin. */
export interface Clock {
  now(): number;
  /** Calls `ring` once, after about that long. Returns a function that cancels the call. */
  setTimer(ring: () => void, delayMs: number): () => void;
}

/** The process's own clock, which never goes back. */
export const systemClock: Clock = {
  now: () => performance.now(),
  setTimer(ring, delayMs) {
    const timer = setTimeout(ring, Math.max(1, Math.ceil(delayMs)));
    return () => clearTimeout(timer);
  },
};
