// The gateway's counts in Prometheus's format.
import { Counter, Gauge, Histogram, Registry as MetricsRegistry } from 'prom-client';
import type { FunctionStats, ServerStatus } from '../../protocol/index.js';
import { serverStatus, type GatewayState } from '../state.js';

const SECONDS_BUCKETS = [0.0001, 0.0005, 0.001, 0.005, 0.01, 0.05, 0.1, 0.5, 1, 5, 30];

type Samples = Iterable<readonly [labels: Record<string, string>, value: number]>;

/** The body of `/metrics`, made anew for each scrape. */
export interface Metrics {
  readonly contentType: string;
  render(): Promise<string>;
}

/** Defines the metrics, and starts to time batches for their histograms. */
export function createMetrics(gateway: GatewayState): Metrics {
  const registry = new MetricsRegistry();
  const registers = [registry];
  let status = serverStatus(gateway);

  // Counts are read when scraped, so that a batch pays for plain additions only.
  const counter = (
    name: string,
    help: string,
    read: (stats: FunctionStats) => Samples,
    label?: string,
  ): void => {
    new Counter({
      name: `flight_udf_${name}_total`,
      help,
      labelNames: label ? ['function', label] : ['function'],
      registers,
      collect() {
        this.reset();
        for (const [functionName, stats] of gateway.stats.functions) {
          for (const [labels, value] of read(stats)) this.inc({ function: functionName, ...labels }, value);
        }
      },
    });
  };
  const gauge = (
    name: string,
    help: string,
    read: (now: ServerStatus) => Samples,
    labelNames: string[] = [],
  ): void => {
    new Gauge({
      name: `flight_udf_${name}`,
      help,
      labelNames,
      registers,
      collect() {
        this.reset();
        for (const [labels, value] of read(status)) this.set(labels, value);
      },
    });
  };
  const histogram = (name: string, help: string): Histogram =>
    new Histogram({
      name: `flight_udf_${name}`,
      help,
      labelNames: ['function'],
      buckets: SECONDS_BUCKETS,
      registers,
    });
  const one = (value: number): Samples => [[{}, value]];
  const by = (label: string, counts: Record<string, number>): Samples =>
    Object.entries(counts).map(([key, value]) => [{ [label]: key }, value]);
  const byFunction = (key: 'workers' | 'workerMemoryBytes') => (now: ServerStatus) =>
    now.functions.map((fn) => [{ function: fn.name, version: fn.version }, fn[key]] as const);

  counter('calls', 'Batches accepted.', (stats) => one(stats.calls));
  counter('rows', 'Rows answered.', (stats) => one(stats.rows));
  counter('nulled_rows', "Rows that threw and became NULL under onError: 'null'.", (stats) =>
    one(stats.nulledRows),
  );
  counter('shared_rows', 'Rows answered from another row of the same batch.', (stats) =>
    one(stats.sharedRows),
  );
  counter('cache_hits', 'Rows answered from the cache.', (stats) => one(stats.cacheHits));
  counter('retries', 'Calls of the function that repeated a failed one.', (stats) => one(stats.retries));
  counter('limited_seconds', 'Time for which at least one call waited for the rate limit.', (stats) =>
    one(stats.limitedSeconds),
  );
  counter('received_bytes', 'Bytes of arguments.', (stats) => one(stats.bytesIn));
  counter('sent_bytes', 'Bytes of replies.', (stats) => one(stats.bytesOut));
  counter('errors', 'Streams that ended in an error.', (stats) => by('kind', stats.errors), 'kind');
  counter(
    'worker_restarts',
    'Workers lost to an accident.',
    (stats) => by('reason', stats.workerRestarts),
    'reason',
  );
  const versioned = ['function', 'version'];
  gauge('workers', "Workers of the function's bundle.", byFunction('workers'), versioned);
  gauge(
    'worker_memory_bytes',
    'Resident memory of those workers.',
    byFunction('workerMemoryBytes'),
    versioned,
  );
  gauge('gateway_memory_bytes', 'Resident memory of the gateway.', (now) => one(now.gatewayMemoryBytes));
  gauge('open_streams', 'DoExchange streams that are open.', (now) => one(now.openStreams));
  gauge('queued_batches', 'Batches that wait for a worker.', (now) => one(now.queuedBatches));
  const queueTime = histogram('queue_seconds', 'Time that a batch waited for a worker.');
  const runTime = histogram('run_seconds', 'Time that a batch spent in a worker.');
  gateway.stats.onTiming = (name, queueSeconds, runSeconds) => {
    queueTime.observe({ function: name }, queueSeconds);
    runTime.observe({ function: name }, runSeconds);
  };

  return {
    contentType: registry.contentType,
    render() {
      status = serverStatus(gateway);
      return registry.metrics();
    },
  };
}
