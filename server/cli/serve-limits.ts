// The flags of `serve` that set limits.
import { InvalidArgumentError, Option, type Command } from 'commander';
import type { GatewayLimits } from '../flight/service.js';
import { usableCores } from '../pool/cpu-quota.js';
import { formatBytes, type PoolLimits } from '../pool/limits.js';

export interface LimitOptions {
  readonly workers?: number;
  readonly maxWorkers?: number;
  readonly workerBatches: number;
  readonly workerMemory: number;
  readonly timeout: number;
  readonly maxTimeout: number;
  readonly loadTimeout: number;
  readonly idleTimeout: number;
  readonly drainTimeout: number;
  readonly maxMessageSize: number;
  readonly maxQueueSize: number;
  readonly maxStreams: number;
}

const MAX_ROWS = 1 << 24;
const MEGABYTE = 1 << 20;
const MILLISECONDS: Record<string, number> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000 };
/** A timer set for longer than about 24 days fires at once. */
const MAX_DURATION_MS = 7 * 24 * MILLISECONDS.h;

function count(text: string): number {
  if (/^[1-9]\d{0,5}$/.test(text.trim())) return Number(text);
  throw new InvalidArgumentError('Give a whole number from 1 to 999999.');
}

function duration(text: string): number {
  const [, amount, unit] = /^(\d+(?:\.\d+)?) ?(ms|s|m|h)$/.exec(text.trim()) ?? [];
  const ms = Math.round(Number(amount) * MILLISECONDS[unit]);
  if (ms >= 1 && ms <= MAX_DURATION_MS) return ms;
  throw new InvalidArgumentError('Give a time with its unit, such as 500ms, 30s or 5m, from 1ms to 168h.');
}

function size(least: number, most: number): (text: string) => number {
  return (text) => {
    const [, amount, unit = ''] = /^(\d+(?:\.\d+)?) ?([kmg])i?b?$/i.exec(text.trim()) ?? [];
    const bytes = Math.round(Number(amount) * 1024 ** (1 + 'kmg'.indexOf(unit.toLowerCase())));
    if (bytes >= least && bytes <= most) return bytes;
    const range = `from ${formatBytes(least)} to ${formatBytes(most)}`;
    throw new InvalidArgumentError(`Give a size with its unit, such as 512MB or 2GB, ${range}.`);
  };
}

function limit<Value>(
  flags: string,
  description: string,
  parse: (text: string) => Value,
  byDefault?: string,
): Option {
  const option = new Option(flags, description).argParser(parse).helpGroup('Limits:');
  return byDefault === undefined ? option : option.default(parse(byDefault), byDefault);
}

export function addLimitOptions(command: Command): void {
  const anySize = (least: number): ((text: string) => number) => size(least, 1024 * 1024 * MEGABYTE);
  const options = [
    limit('--workers <n>', 'workers for each bundle (default: the CPU quota, in cores)', count),
    limit('--max-workers <n>', 'workers in all (default: 4 times --workers, at least 16)', count),
    limit('--worker-batches <n>', 'async batches that one worker overlaps', count, '32'),
    limit('--worker-memory <size>', 'resident memory of one worker', anySize(96 * MEGABYTE), '512MB'),
    limit('--timeout <time>', 'for one batch', duration, '30s'),
    limit('--max-timeout <time>', "the cap on a function's own timeoutMs", duration, '10m'),
    limit('--load-timeout <time>', 'for loading a bundle and running its setups', duration, '20s'),
    limit('--idle-timeout <time>', "until a bundle's last idle worker ends", duration, '10m'),
    limit('--drain-timeout <time>', 'for running calls after SIGTERM', duration, '10s'),
    limit('--max-message-size <size>', 'one message, decompressed', size(64 << 10, 1024 * MEGABYTE), '64MB'),
    limit('--max-queue-size <size>', 'bytes held for one bundle', anySize(64 << 10), '512MB'),
    limit('--max-streams <n>', 'open DoExchange streams', count, '4096'),
  ];
  for (const option of options) command.addOption(option);
}

export function limitsFrom(options: LimitOptions): PoolLimits & GatewayLimits {
  const workers = options.workers ?? usableCores();
  return {
    workers,
    maxWorkers: options.maxWorkers ?? Math.max(16, 4 * workers),
    workerBatches: options.workerBatches,
    workerMemoryBytes: options.workerMemory,
    timeoutMs: options.timeout,
    maxTimeoutMs: Math.max(options.maxTimeout, options.timeout),
    loadTimeoutMs: options.loadTimeout,
    idleTimeoutMs: options.idleTimeout,
    maxMessageBytes: options.maxMessageSize,
    maxRows: MAX_ROWS,
    maxQueueBytes: options.maxQueueSize,
    maxStreams: options.maxStreams,
  };
}
