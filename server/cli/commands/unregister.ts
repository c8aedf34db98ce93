import type { Command } from 'commander';
import { unregisterOnAll } from '../../remote/index.js';
import { addConnectionOptions, withClients, type ConnectionOptions } from '../connection.js';
import { addExamples } from '../options.js';
import { printChanges } from '../report.js';

interface UnregisterOptions extends ConnectionOptions {
  readonly ifExists?: boolean;
  readonly json?: boolean;
}

/** Adds `flight-udf unregister`, which removes functions from every server. */
export default function addUnregisterCommand(program: Command): void {
  const command = program
    .command('unregister')
    .summary('remove functions')
    .description('Remove functions, all together. For a day, `rollback` brings one back.')
    .argument('<name...>', 'the functions')
    .option('--if-exists', 'succeed even if a function is not registered')
    .option('--json', 'print JSON')
    .action(async (names: string[], options: UnregisterOptions) => {
      printChanges(
        await withClients(options, (clients) => unregisterOnAll(clients, names, options.ifExists)),
        options.json,
      );
    });
  addConnectionOptions(command, { several: true });
  addExamples(
    command,
    'flight-udf unregister geo_miles',
    'flight-udf unregister geo_miles --server udf-1:8815 --server udf-2:8815',
  );
}
