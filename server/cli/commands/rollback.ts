import type { Command } from 'commander';
import { rollBackOnAll } from '../../remote/index.js';
import { addConnectionOptions, withClients, type ConnectionOptions } from '../connection.js';
import { addExamples } from '../options.js';
import { printChanges, warnOfLeftBehind } from '../report.js';

interface RollbackOptions extends ConnectionOptions {
  readonly to?: string;
  readonly json?: boolean;
}

/** Adds `flight-udf rollback`, which returns functions to an earlier version on every server. */
export default function addRollbackCommand(program: Command): void {
  const command = program
    .command('rollback')
    .summary('return functions to the version that was active before')
    .description(
      'Return functions to the code and settings that were active before, all together. ' +
        'Each further rollback goes one further back. It also undoes an unregister.',
    )
    .argument('<name...>', 'the functions')
    .option('--to <version>', 'a version that `flight-udf versions` lists')
    .option('--json', 'print JSON')
    .action(async (names: string[], options: RollbackOptions) => {
      const answers = await withClients(options, (clients) => rollBackOnAll(clients, names, options.to));
      printChanges(answers, options.json);
      warnOfLeftBehind(answers, (name) => `\`flight-udf rollback ${name}\` takes it back too`);
    });
  addConnectionOptions(command, { several: true });
  addExamples(
    command,
    'flight-udf rollback geo_miles',
    'flight-udf rollback geo_miles geo_zone --to 9f2c41d07b3ae658',
  );
}
