import type { Command } from 'commander';
import { ask } from '../flight/admin/admin-client.js';
import type { ChangeReport } from '../flight/admin/messages.js';
import type { FlightClient } from '../flight/client.js';
import { unknownFunction } from '../registry/registry-error.js';
import { addConnectionOptions, withClients, type ConnectionOptions } from './connection.js';
import { addExamples } from './options.js';
import { NOTHING_CHANGED, SERVERS_DIFFER, onEach, requireAll, signature, type Answer } from './replicas.js';
import { printChanges } from './report.js';

interface UnregisterOptions extends ConnectionOptions {
  readonly ifExists?: boolean;
  readonly json?: boolean;
}

async function unregister(
  clients: readonly FlightClient[],
  names: string[],
  ifExists = false,
): Promise<Answer<ChangeReport>[]> {
  // Among replicas, one may have lost the function to an earlier, partial run.
  const request = { names, ifExists: ifExists || clients.length > 1, ...signature() };
  const send = (dryRun: boolean) =>
    onEach(clients, (client) => ask(client, 'unregister', { ...request, dryRun }));
  if (clients.length > 1) {
    const previews = await requireAll(await send(true), { summary: NOTHING_CHANGED, done: 'ready', names });
    const outcomes = previews.flatMap(({ value }) => value.functions);
    const found = new Set(outcomes.flatMap(({ name, status }) => (status === 'removed' ? name : [])));
    const missing = names.find((name) => !found.has(name));
    if (missing !== undefined && !ifExists) throw unknownFunction(missing);
  }
  return requireAll(await send(false), { summary: SERVERS_DIFFER, done: 'unregistered', names });
}

export function addUnregisterCommand(program: Command): void {
  const command = program
    .command('unregister')
    .summary('remove functions')
    .description('Remove functions, all together. For a day, `rollback` brings one back.')
    .argument('<name...>', 'the functions')
    .option('--if-exists', 'succeed even if a function is not registered')
    .option('--json', 'print JSON')
    .action(async (names: string[], options: UnregisterOptions) => {
      printChanges(
        await withClients(options, (clients) => unregister(clients, names, options.ifExists)),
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
