import type { Command } from 'commander';
import { ask } from '../flight/admin/admin-client.js';
import { addConnectionOptions, withClient, type ConnectionOptions } from './connection.js';
import { addExamples } from './options.js';
import { printJson, printTable } from './output.js';

async function history(
  name: string | undefined,
  options: ConnectionOptions & { json?: boolean },
): Promise<void> {
  const { history } = await withClient(options, (client) => ask(client, 'history', { name }));
  if (options.json) return printJson(history);
  const rows = history.flatMap(({ at, by, user, action, functions, token }) => {
    const lead = [at.replace(/\.\d+/, ''), by, user ?? '-', action];
    return [
      ...functions.map(({ name, from, to }) => [...lead, name, from ?? '-', to ?? '-']),
      ...(token === undefined ? [] : [[...lead, token]]),
    ];
  });
  printTable(['TIME', 'TOKEN', 'USER', 'ACTION', 'NAME', 'FROM', 'TO'], rows);
}

export function addHistoryCommand(program: Command): void {
  const command = program
    .command('history')
    .description('list who changed what and when, oldest first')
    .argument('[name]', 'only the changes of this function')
    .option('--json', 'print JSON')
    .action(history);
  addConnectionOptions(command);
  addExamples(command, 'flight-udf history', 'flight-udf history geo_miles --json');
}
