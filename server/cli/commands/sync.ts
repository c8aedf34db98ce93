import type { Command } from 'commander';
import { ask, copyToAll, type FlightClient } from '../../remote/index.js';
import { addConnectionOptions, connectOne, withClients, type ConnectionOptions } from '../connection.js';
import { addExamples } from '../options.js';
import { printWarning } from '../output.js';
import { printChanges } from '../report.js';

interface SyncOptions extends ConnectionOptions {
  readonly from: string;
  readonly fromToken?: string;
  readonly fromDataDir?: string;
  readonly prune?: boolean;
  readonly json?: boolean;
}

function connectToSource(options: SyncOptions): FlightClient {
  const { from, fromToken, fromDataDir } = options;
  const shared = {
    ...options,
    server: [from],
    token: options.token?.slice(0, 1),
    dataDir: options.dataDir?.slice(0, 1),
  };
  if (fromToken !== undefined) return connectOne({ ...shared, token: [fromToken] });
  return connectOne(
    fromDataDir === undefined ? shared : { ...shared, token: undefined, dataDir: [fromDataDir] },
  );
}

async function syncReplicas(
  source: FlightClient,
  targets: readonly FlightClient[],
  options: SyncOptions,
): Promise<void> {
  const snapshot = await ask(source, 'export', {}).catch((error: unknown) => {
    throw new Error(
      `--from ${source.address} (see --from-token, --from-data-dir): ${(error as Error).message}`,
    );
  });
  const answers = await copyToAll(targets, { source, snapshot, prune: options.prune });
  printChanges(answers, options.json);
  for (const { client, value } of answers) {
    const extras = [...value.extraFunctions, ...value.extraTokens.map((name) => `the token ${name}`)];
    if (extras.length > 0) {
      printWarning(
        `${client.address} has what ${source.address} lacks: ${extras.join(', ')}. --prune removes them`,
      );
    }
  }
}

/** Adds `flight-udf sync`, which copies one server's functions and tokens to others. */
export default function addSyncCommand(program: Command): void {
  const command = program
    .command('sync')
    .summary('bring a replica level with another server')
    .description(
      "Copy another server's functions, kept versions, settings and team tokens to --server, in one change.",
    )
    .requiredOption('--from <address>', 'the server to copy')
    .option('--from-token <token>', 'its admin token, if that is another')
    .option('--from-data-dir <dir>', 'its data folder, to find its admin token')
    .option('--prune', 'also remove the functions and tokens that it lacks')
    .option('--json', 'print JSON')
    .action(async (options: SyncOptions) => {
      const source = connectToSource(options);
      await withClients(options, (targets) => syncReplicas(source, targets, options)).finally(() =>
        source.close(),
      );
    });
  addConnectionOptions(command, { several: true });
  addExamples(
    command,
    'flight-udf sync --from udf-1:8815 --server udf-3:8815',
    'flight-udf sync --from 127.0.0.1:8815 --from-data-dir old --server 127.0.0.1:8816 --data-dir new',
  );
}
