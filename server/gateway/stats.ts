// Counts for `flight-udf status` and the metrics.
import type { Counts, ErrorKind, FunctionStats } from '../protocol/index.js';

type TimingListener = (name: string, queueSeconds: number, runSeconds: number) => void;

/** Each function's counts since the server started. */
export class Stats {
  /** Only registered names are keys, so a caller cannot grow this; the rest count under ''. */
  readonly functions = new Map<string, FunctionStats>();
  /** Hears of each batch that a worker began on. */
  onTiming: TimingListener | undefined;

  /** The live counts of a function, which the caller may add to. */
  of(name = ''): FunctionStats {
    let stats = this.functions.get(name);
    if (!stats) {
      stats = {
        calls: 0,
        rows: 0,
        nulledRows: 0,
        sharedRows: 0,
        cacheHits: 0,
        retries: 0,
        limitedSeconds: 0,
        bytesIn: 0,
        bytesOut: 0,
        queueSeconds: 0,
        runSeconds: 0,
        errors: {},
        workerRestarts: {},
      };
      this.functions.set(name, stats);
    }
    return stats;
  }

  add(name: string, { sharedRows = 0, cacheHits = 0, retries = 0, limitedSeconds = 0 }: Counts): void {
    const stats = this.of(name);
    stats.sharedRows += sharedRows;
    stats.cacheHits += cacheHits;
    stats.retries += retries;
    stats.limitedSeconds += limitedSeconds;
  }

  countError(name: string | undefined, kind: ErrorKind): void {
    const { errors } = this.of(name);
    errors[kind] = (errors[kind] ?? 0) + 1;
  }

  countRestart(name: string | undefined, reason: string): void {
    const { workerRestarts } = this.of(name);
    workerRestarts[reason] = (workerRestarts[reason] ?? 0) + 1;
  }
}
