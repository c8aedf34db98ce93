import type { Command } from 'commander';
import { ask } from '../../remote/index.js';
import { addConnectionOptions, withClient, type ConnectionOptions } from '../connection.js';
import { addExamples } from '../options.js';
import { print, printJson, printTable, printWarning } from '../output.js';
import { functionAsJson } from '../report.js';

async function printFunctions(options: ConnectionOptions & { json?: boolean }): Promise<void> {
  const { functions } = await withClient(options, (client) => ask(client, 'functions', {}));
  const callable = functions.filter(({ damaged }) => !damaged);
  if (options.json) {
    printJson(callable.map(functionAsJson));
  } else if (callable.length === 0) {
    print('no functions; `flight-udf register MODULE` adds some');
  } else {
    printTable(
      ['NAME', 'VERSION', 'VOLATILITY', 'SIGNATURE'],
      callable.map(({ name, version, volatility, sqlSignature }) => [
        name,
        version,
        volatility,
        sqlSignature,
      ]),
    );
  }
  for (const { name, version } of functions.filter(({ damaged }) => damaged)) {
    printWarning(
      `${name} is disabled: its bundle ${version} is damaged. Register its module again, or roll it back`,
    );
  }
}

/** Adds `flight-udf list`, which lists the active functions. */
export default function addListCommand(program: Command): void {
  const command = program
    .command('list')
    .description('list the active functions')
    .option('--json', 'print JSON')
    .action(printFunctions);
  addConnectionOptions(command);
  addExamples(command, 'flight-udf list', 'flight-udf list --server unix:/run/flight-udf.sock --json');
}
