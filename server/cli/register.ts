import { Option, type Command } from 'commander';
import { ask, upload } from '../flight/admin/admin-client.js';
import type { ChangeReport, Request } from '../flight/admin/messages.js';
import { FlightError, type FlightClient } from '../flight/client.js';
import { checkSettings } from '../registry/settings.js';
import type { Bundle } from './bundle/bundle.js';
import { addConnectionOptions, withClients, type ConnectionOptions } from './connection.js';
import { readSettings } from './env-file.js';
import { addExamples, repeatable } from './options.js';
import { printWarning } from './output.js';
import { NOTHING_CHANGED, SERVERS_DIFFER, onEach, requireAll, signature, type Answer } from './replicas.js';
import { printChanges, warnOfLeftBehind } from './report.js';
import { nameWarnings } from './sql-names.js';
import { watchAndRun } from './watch.js';

interface RegisterOptions extends ConnectionOptions {
  readonly env?: string[];
  readonly envFile?: string[];
  readonly keepEnvOf?: string;
  readonly allowSignatureChange?: boolean;
  readonly watch?: boolean;
  readonly json?: boolean;
}

async function uploadAll(client: FlightClient, bundles: readonly Bundle[]): Promise<void> {
  for (const { code, source } of bundles) {
    await upload(client, code).catch((error: unknown) => {
      if (!(error instanceof FlightError)) throw error;
      if (!error.failure && /larger than max/.test(error.message)) {
        error.message = `${source}: the bundle is too large for the server's --max-message-size (${error.message})`;
      } else if (error.failure && ['bad_module', 'limit', 'storage'].includes(error.failure.kind)) {
        error.message = `${source}: ${error.message}`;
      }
      throw error;
    });
  }
}

async function deploy(
  clients: readonly FlightClient[],
  bundles: readonly Bundle[],
  request: Request<'register'>,
): Promise<Answer<ChangeReport>[]> {
  const first = await onEach(clients, async (client) => {
    await uploadAll(client, bundles);
    return ask(client, clients.length > 1 ? 'stage' : 'register', request);
  });
  const names = [
    ...new Set(first.flatMap((one) => (one.ok ? one.value.functions.map(({ name }) => name) : []))),
  ];
  const answers = await requireAll(first, { summary: NOTHING_CHANGED, done: 'staged', names });
  if (clients.length === 1) return answers;
  const second = await onEach(clients, (client) => ask(client, 'register', request));
  return requireAll(second, { summary: SERVERS_DIFFER, done: 'registered', names });
}

async function register(bundles: readonly Bundle[], options: RegisterOptions): Promise<void> {
  for (const warning of bundles.flatMap(({ warnings }) => warnings)) printWarning(warning);
  const { keepEnvOf, allowSignatureChange } = options;
  const env = readSettings(options.envFile ?? [], options.env ?? []);
  checkSettings(env);
  const modules = bundles.map(({ version, source }) => ({ version, source }));
  const request = { modules, env, keepEnvOf, allowSignatureChange, ...signature() };
  const answers = await withClients(options, (clients) => deploy(clients, bundles, request));

  printChanges(answers, options.json);
  for (const warning of answers[0].value.functions.flatMap(({ name }) => nameWarnings(name)))
    printWarning(warning);
  warnOfLeftBehind(
    answers,
    (name) => `the new one does not export it. \`flight-udf unregister ${name}\` removes it`,
  );
  const dropped = [...new Set(answers.flatMap(({ value }) => value.settingsDropped))];
  if (dropped.length > 0) {
    printWarning(
      `${dropped.join(', ')} had settings, and now none, as none were given. A rollback restores them; ` +
        `--keep-env-of ${dropped[0]} carries them over to new code`,
    );
  }
}

async function run(paths: string[], options: RegisterOptions): Promise<void> {
  const { bundleModules } = await import('./bundle/bundle.js');
  if (!options.watch) return register(await bundleModules(paths), options);
  await watchAndRun([...paths, ...(options.envFile ?? [])], async (watch) => {
    const bundles = await bundleModules(paths);
    watch(bundles.flatMap(({ files }) => files));
    await register(bundles, options);
  });
}

export function addRegisterCommand(program: Command): void {
  const command = program
    .command('register')
    .summary('deploy the functions of modules to a running server')
    .description(
      'Bundle modules, try them on the server, and make all their functions live together, or none.',
    )
    .argument('<module...>', 'TypeScript or JavaScript files that export functions')
    .addOption(
      new Option(
        '--env <name=value>',
        "a setting, as process.env.NAME; NAME alone takes this shell's value",
      ).argParser(repeatable),
    )
    .addOption(new Option('--env-file <file>', 'settings as NAME=VALUE lines').argParser(repeatable))
    .option('--keep-env-of <function>', 'start from the settings that this function has now, not from none')
    .option('--allow-signature-change', 'let a function change its argument or result types')
    .option('--watch', 'register again whenever a source or env file changes')
    .option('--json', 'print JSON')
    .action(run);
  addConnectionOptions(command, { several: true });
  addExamples(
    command,
    'flight-udf register geo.ts',
    'flight-udf register geo.ts --env-file .env --env REGION=eu --watch',
    'flight-udf register geo.ts --server udf-1:8815 --server udf-2:8815 --tls',
  );
}
