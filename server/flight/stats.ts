// Counts for `flight-udf status` and the metrics.
import type { FailureKind } from '../pool/types.js';

export interface FunctionStats {
  calls: number;
  rows: number;
  nulledRows: number;
  bytesIn: number;
  bytesOut: number;
  queueSeconds: number;
  runSeconds: number;
  readonly errors: Partial<Record<FailureKind, number>>;
  /** By reason. */
  readonly workerRestarts: Record<string, number>;
}

export type TimingListener = (name: string, queueSeconds: number, runSeconds: number) => void;

export class Stats {
  /** Only registered names are keys, so a caller cannot grow this; the rest count under ''. */
  readonly functions = new Map<string, FunctionStats>();
  onTiming: TimingListener | undefined;

  of(name = ''): FunctionStats {
    let stats = this.functions.get(name);
    if (!stats) {
      stats = {
        calls: 0,
        rows: 0,
        nulledRows: 0,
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

  countTime(name: string, queueSeconds: number, runSeconds: number): void {
    const stats = this.of(name);
    stats.queueSeconds += queueSeconds;
    stats.runSeconds += runSeconds;
    this.onTiming?.(name, queueSeconds, runSeconds);
  }

  countError(name: string | undefined, kind: FailureKind): void {
    const { errors } = this.of(name);
    errors[kind] = (errors[kind] ?? 0) + 1;
  }

  countRestart(name: string | undefined, reason: string): void {
    const { workerRestarts } = this.of(name);
    workerRestarts[reason] = (workerRestarts[reason] ?? 0) + 1;
  }
}
