import type { Command } from 'commander';
import { ask } from '../../remote/index.js';
import { addConnectionOptions, withClient, type ConnectionOptions } from '../connection.js';
import { addExamples } from '../options.js';
import { printJson, printTable } from '../output.js';
import { formatRecordedTime } from '../report.js';

async function printHistory(
  name: string | undefined,
  options: ConnectionOptions & { json?: boolean },
): Promise<void> {
  const { history } = await withClient(options, (client) => ask(client, 'history', { name }));
  if (options.json) return printJson(history);
  const rows = history.flatMap(({ at, by, user, action, functions, token }) => {
    const lead = [formatRecordedTime(at), by, user ?? '-', action];
    return [
      ...functions.map(({ name, from, to }) => [...lead, name, from ?? '-', to ?? '-']),
      ...(token === undefined ? [] : [[...lead, token]]),
    ];
  });
  printTable(['TIME', 'TOKEN', 'USER', 'ACTION', 'NAME', 'FROM', 'TO'], rows);
}

/** Adds `flight-udf history`, which lists who changed what and when. */
export default function addHistoryCommand(program: Command): void {
  const command = program
    .command('history')
    .description('list who changed what and when, oldest first')
    .argument('[name]', 'only the changes of this function')
    .option('--json', 'print JSON')
    .action(printHistory);
  addConnectionOptions(command);
  addExamples(command, 'flight-udf history', 'flight-udf history geo_miles --json');
}
