import type { Command } from 'commander';
import { ask } from '../flight/admin/admin-client.js';
import type { ChangeReport } from '../flight/admin/messages.js';
import type { FlightClient } from '../flight/client.js';
import { addConnectionOptions, withClients, type ConnectionOptions } from './connection.js';
import { addExamples } from './options.js';
import { NOTHING_CHANGED, SERVERS_DIFFER, onEach, requireAll, signature, type Answer } from './replicas.js';
import { printChanges, warnOfLeftBehind } from './report.js';
import { planRollback, type RollbackPlan, type Standing } from './rollback-plan.js';

interface RollbackOptions extends ConnectionOptions {
  readonly to?: string;
  readonly json?: boolean;
}

async function standingOf(client: FlightClient, name: string): Promise<Standing> {
  const { versions, lastChange } = await ask(client, 'versions', { name });
  const [active, previous] = ['active', 'previous'].map((wanted) =>
    versions.find(({ status }) => status === wanted),
  );
  return { server: client.address, active: active?.version, previous: previous?.version, lastChange };
}

async function rollBack(
  clients: readonly FlightClient[],
  names: string[],
  to?: string,
): Promise<Answer<ChangeReport>[]> {
  const ready = { summary: NOTHING_CHANGED, done: 'ready', names };
  const plans: RollbackPlan[] = [];
  for (const name of names) {
    if (to !== undefined || clients.length === 1) {
      plans.push({ target: to, steps: clients.map(() => ({ name, to })) });
    } else {
      const answers = await requireAll(await onEach(clients, (client) => standingOf(client, name)), ready);
      plans.push(
        planRollback(
          name,
          answers.map(({ value }) => value),
        ),
      );
    }
  }

  const { user, changeId } = signature();
  const signed = { user, changeId: plans.find((plan) => plan.changeId)?.changeId ?? changeId };
  const send = (dryRun: boolean) =>
    onEach(clients, (client) => {
      const functions = plans.map(({ steps }) => steps[clients.indexOf(client)]);
      return ask(client, 'rollback', { functions, dryRun, ...signed });
    });
  if (clients.length > 1) await requireAll(await send(true), ready);

  // If only an answer was lost, all have gone back, and the same command would go back once more.
  const exact = plans.map(({ target }, index) => `\`flight-udf rollback ${names[index]} --to ${target}\``);
  const remedy =
    'While they differ, the same command finishes this rollback. ' +
    `If a server gave no answer, ${exact.join(' and ')} is safe whatever it did`;
  return requireAll(await send(false), { summary: SERVERS_DIFFER, done: 'rolled back', names, remedy });
}

export function addRollbackCommand(program: Command): void {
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
      const answers = await withClients(options, (clients) => rollBack(clients, names, options.to));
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
