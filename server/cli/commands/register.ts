import { Option, type Command } from 'commander';
import type { BuiltBundle } from '../../bundler/index.js';
import { currentPlatform, type Platform } from '../../protocol/index.js';
import { checkSettings } from '../../registry/settings.js';
import { fetchPlatform, registerOnAll, tryOnEach } from '../../remote/index.js';
import type { Registration, UploadReport } from '../../remote/index.js';
import { addConnectionOptions, withClients, type ConnectionOptions } from '../connection.js';
import { readSettings } from '../env-file.js';
import { addExamples, includeOption, repeatable } from '../options.js';
import { print, printWarning } from '../output.js';
import { printChanges, warnOfLeftBehind } from '../report.js';
import { describeShipped, printFiles } from '../shipping-report.js';
import { nameWarnings } from '../sql-names.js';
import { watchAndRun } from '../watch.js';

interface RegisterOptions extends ConnectionOptions {
  readonly include?: string[];
  readonly dryRun?: boolean;
  readonly env?: string[];
  readonly envFile?: string[];
  readonly keepEnvOf?: string;
  readonly allowSignatureChange?: boolean;
  readonly watch?: boolean;
  readonly json?: boolean;
}

/**
 * A server that does not say is left out: registering there fails with its own account of why. If none says, as
 * in a dry run with no server, the bundles are made for this machine.
 */
async function serverPlatforms(options: RegisterOptions): Promise<Platform[]> {
  const attempts = await withClients(options, (clients) => tryOnEach(clients, fetchPlatform));
  const platforms = attempts.flatMap((one) => (one.ok ? (one.value ?? []) : []));
  const failure = attempts.find((one) => !one.ok);
  if (failure && attempts.length === 1 && !options.dryRun) throw failure.error;
  if (failure && options.dryRun)
    printWarning(
      `${failure.client.address} did not say which platform it runs on, so the binaries that it gets may differ`,
    );
  return platforms.length > 0 ? platforms : [currentPlatform()];
}

async function registerBundles(bundles: readonly BuiltBundle[], options: RegisterOptions): Promise<void> {
  for (const warning of bundles.flatMap(({ warnings }) => warnings)) printWarning(warning);
  if (options.dryRun) return printFiles(bundles, options.json);
  const { keepEnvOf, allowSignatureChange } = options;
  const env = readSettings(options.envFile ?? [], options.env ?? []);
  checkSettings(env);
  const uploads: (UploadReport & { server: string })[] = [];
  const registration: Registration = {
    bundles,
    env,
    keepEnvOf,
    allowSignatureChange,
    onUploaded: ({ client, ...upload }) => uploads.push({ ...upload, server: client.address }),
  };
  const answers = await withClients(options, (clients) => registerOnAll(clients, registration));

  printChanges(answers, options.json);
  for (const bundle of options.json ? [] : bundles)
    print(
      describeShipped(
        bundle,
        uploads.filter(({ version }) => version === bundle.version),
      ),
    );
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

async function registerModules(paths: string[], options: RegisterOptions): Promise<void> {
  const { bundleModules } = await import('../../bundler/index.js');
  const { include = [], envFile = [] } = options;
  const bundle = (): Promise<BuiltBundle[]> => {
    let asked: Promise<Platform[]> | undefined;
    return bundleModules(paths, { include, platforms: () => (asked ??= serverPlatforms(options)) });
  };
  if (!options.watch) return registerBundles(await bundle(), options);
  await watchAndRun([...paths, ...envFile, ...include], async (watch) => {
    const bundles = await bundle();
    watch(bundles.flatMap(({ files }) => files));
    await registerBundles(bundles, options);
  });
}

/** Adds `flight-udf register`, which bundles modules and makes their functions active on every server. */
export default function addRegisterCommand(program: Command): void {
  const command = program
    .command('register')
    .summary('deploy the functions of modules to a running server')
    .description(
      'Bundle modules, try them on the server, and make all their functions live together, or none.',
    )
    .argument('<module...>', 'TypeScript or JavaScript files that export functions')
    .addOption(includeOption())
    .option('--dry-run', 'list the files that would ship, largest first, and register nothing')
    .addOption(
      new Option(
        '--env <name=value>',
        "a setting, as process.env.NAME; NAME alone takes this shell's value",
      ).argParser(repeatable),
    )
    .addOption(new Option('--env-file <file>', 'settings as NAME=VALUE lines').argParser(repeatable))
    .option('--keep-env-of <function>', 'start from the settings that this function has now, not from none')
    .option('--allow-signature-change', 'let a function change its argument or result types')
    .option('--watch', 'register again whenever a source, shipped or env file changes')
    .option('--json', 'print JSON')
    .action(registerModules);
  addConnectionOptions(command, { several: true });
  addExamples(
    command,
    'flight-udf register geo.ts',
    'flight-udf register geo.ts --include data --dry-run',
    'flight-udf register geo.ts --env-file .env --env REGION=eu --watch',
    'flight-udf register geo.ts --server udf-1:8815 --server udf-2:8815 --tls',
  );
}
