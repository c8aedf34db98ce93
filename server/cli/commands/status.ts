import type { Command } from 'commander';
import { STATUS_ACTION, formatBytes, type FunctionStatus, type ServerStatus } from '../../protocol/index.js';
import { addConnectionOptions, withClient, type ConnectionOptions } from '../connection.js';
import { addExamples } from '../options.js';
import { print, printJson, printTable } from '../output.js';

const STATUS_COLUMNS = [
  'NAME',
  'VERSION',
  'CALLS',
  'ROWS',
  'NULLED',
  'IN',
  'OUT',
  'QUEUE',
  'RUN',
  'WORKERS',
  'MEMORY',
  'RESTARTS',
  'ERRORS',
];

function formatCounts(counts: Readonly<Record<string, number>>): string {
  const parts = Object.entries(counts).map(([name, count]) => `${count} ${name}`);
  return parts.join(', ') || '0';
}

function statusRow(fn: FunctionStatus): (string | number)[] {
  const perCall = (seconds: number): string =>
    fn.calls === 0 ? '-' : `${((1000 * seconds) / fn.calls).toFixed(2)}ms`;
  return [
    fn.name,
    fn.version,
    fn.calls,
    fn.rows,
    fn.nulledRows,
    formatBytes(fn.bytesIn),
    formatBytes(fn.bytesOut),
    perCall(fn.queueSeconds),
    perCall(fn.runSeconds),
    fn.workers,
    formatBytes(fn.workerMemoryBytes),
    formatCounts(fn.workerRestarts),
    formatCounts(fn.errors),
  ];
}

/** A table of its own, because the first is wide already, and most functions have nothing to show here. */
function printCostCounts(functions: readonly FunctionStatus[]): void {
  // A server of version 0.1.0 sends none of these, so it gets no table.
  const rows = functions
    .filter((fn) => fn.sharedRows > 0 || fn.cacheHits > 0 || fn.retries > 0 || fn.limitedSeconds > 0)
    .map((fn) => [fn.name, fn.sharedRows, fn.cacheHits, fn.retries, `${fn.limitedSeconds.toFixed(1)}s`]);
  if (rows.length === 0) return;
  print('');
  printTable(['NAME', 'SHARED ROWS', 'CACHE HITS', 'RETRIES', 'TIME LIMITED'], rows);
}

/** Adds `flight-udf status`, which shows the workers and each function's counts. */
export default function addStatusCommand(program: Command): void {
  const command = program
    .command('status')
    .description("show the workers, and each function's calls, times and errors since the server started")
    .option('--json', 'print JSON');
  addConnectionOptions(command);
  addExamples(command, 'flight-udf status', 'flight-udf status --json --server 127.0.0.1:8815');
  command.action((options: ConnectionOptions & { json?: boolean }) =>
    withClient(options, async (client) => {
      const status = JSON.parse((await client.action(STATUS_ACTION)).toString()) as ServerStatus;
      if (options.json) return printJson(status);
      print(
        `${client.address}: up ${status.uptimeSeconds}s, gateway ${formatBytes(status.gatewayMemoryBytes)}, ` +
          `workers ${status.workers.length}, open streams ${status.openStreams}, queued batches ${status.queuedBatches}\n`,
      );
      printTable(STATUS_COLUMNS, status.functions.map(statusRow));
      printCostCounts(status.functions);
    }),
  );
}
