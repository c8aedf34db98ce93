import type { Command } from 'commander';
import { ask } from '../../remote/index.js';
import { addConnectionOptions, withClient, type ConnectionOptions } from '../connection.js';
import { addExamples } from '../options.js';
import { printJson, printTable } from '../output.js';
import { formatRecordedTime } from '../report.js';

async function printVersions(name: string, options: ConnectionOptions & { json?: boolean }): Promise<void> {
  const { versions } = await withClient(options, (client) => ask(client, 'versions', { name }));
  if (options.json) {
    return printJson(
      versions.map(({ sqlSignature, ...facts }) => ({
        ...facts,
        active: facts.status === 'active',
        signature: sqlSignature,
      })),
    );
  }
  printTable(
    ['VERSION', 'STATUS', 'SINCE', 'BY', 'SETTINGS', 'SOURCE'],
    versions.map(({ version, status, damaged, since, by, settingCount, source }) => [
      version,
      damaged ? `${status}, damaged` : status,
      formatRecordedTime(since),
      by,
      settingCount,
      source,
    ]),
  );
}

/** Adds `flight-udf versions`, which lists the kept versions of a function. */
export default function addVersionsCommand(program: Command): void {
  const command = program
    .command('versions')
    .description('list the versions of a function that the server keeps, the active one first')
    .argument('<name>', 'the function')
    .option('--json', 'print JSON')
    .action(printVersions);
  addConnectionOptions(command);
  addExamples(command, 'flight-udf versions geo_miles');
}
