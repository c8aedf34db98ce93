import type { Command } from 'commander';
import { addConnectionOptions, withClients, type ConnectionOptions } from '../connection.js';
import { addExamples } from '../options.js';
import { print } from '../output.js';

const HEALTH_TIMEOUT_MS = 3000;

/** Adds `flight-udf health`, which exits with 0 if every server is serving. */
export default function addHealthCommand(program: Command): void {
  const command = program.command('health').description('exit with 0 if the server is serving');
  addConnectionOptions(command, { several: true });
  addExamples(command, 'flight-udf health --server unix:/run/flight-udf.sock');
  command.action((options: ConnectionOptions) =>
    withClients(options, async (clients) => {
      for (const client of clients) {
        if (!(await client.checkHealth({ timeoutMs: HEALTH_TIMEOUT_MS }))) {
          throw new Error(`the server at ${client.address} is shutting down`);
        }
        print(`${client.address} is serving`);
      }
    }),
  );
}
