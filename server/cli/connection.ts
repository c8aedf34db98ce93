// The flags that say which servers to ask, and the clients that they make.
import { join } from 'node:path';
import { Option, type Command } from 'commander';
import { ADMIN_TOKEN_FILE, cleanToken, formatAddress, parseAddress } from '../protocol/index.js';
import { FlightClient, gotNoAnswer, type ClientTls } from '../remote/index.js';
import { readCertificates, readIdentity, readTokenFile } from './credentials.js';
import { repeatable } from './options.js';

/** Where a server keeps its data unless it is told otherwise. */
export const DEFAULT_DATA_DIR = '.flight-udf';
/** Where a server listens unless it is told otherwise. */
export const DEFAULT_SERVER = '127.0.0.1:8815';

/** The values of the flags that `addConnectionOptions` adds. */
export interface ConnectionOptions {
  readonly server?: readonly string[];
  readonly dataDir?: readonly string[];
  readonly token?: readonly string[];
  readonly tls?: boolean;
  readonly tlsCa?: string;
  readonly tlsCert?: string;
  readonly tlsKey?: string;
}

// A comma separates addresses, unless it is part of a socket's path.
const ADDRESS_SEPARATOR = /,\s*(?=unix:|[^,/]+:\d+(?:,|$))/;

/** Adds `--server` and the token and TLS flags. `several` words their help for a command that changes replicas. */
export function addConnectionOptions(command: Command, { several = false } = {}): void {
  const each = several ? '; once, or once for each server' : '';
  const server = `HOST:PORT or unix:PATH${several ? '; repeat it for replicas' : ''} (default: ${DEFAULT_SERVER})`;
  const options = [
    new Option('--server <address>', server)
      .env('FLIGHT_UDF_SERVER')
      .argParser((text, earlier: string[] | undefined) => [
        ...(earlier ?? []),
        ...text.split(ADDRESS_SEPARATOR),
      ]),
    new Option(
      '--data-dir <dir>',
      `the server's folder, to find the admin token${each} (default: ${DEFAULT_DATA_DIR})`,
    )
      .env('FLIGHT_UDF_DATA_DIR')
      .argParser(repeatable),
    // Where both are set, FLIGHT_UDF_TOKEN is likely the call token, which can do less.
    new Option('--token <token>', `a call, team or admin token${each}; FLIGHT_UDF_ADMIN_TOKEN is read too`)
      .env(process.env.FLIGHT_UDF_ADMIN_TOKEN ? 'FLIGHT_UDF_ADMIN_TOKEN' : 'FLIGHT_UDF_TOKEN')
      .argParser(repeatable),
    new Option('--tls', 'connect with TLS; the three flags below imply it'),
    new Option('--tls-ca <file>', "the PEM authority that signed the server's certificate"),
    new Option('--tls-cert <file>', 'a PEM client certificate'),
    new Option('--tls-key <file>', "the client certificate's PEM key"),
  ];
  for (const option of options) command.addOption(option.helpGroup('Connection:'));
}

function readClientTls({ tls, tlsCa, tlsCert, tlsKey }: ConnectionOptions): ClientTls | undefined {
  const identity = readIdentity(tlsCert, tlsKey);
  if (!tls && !identity && tlsCa === undefined) return undefined;
  return { ...identity, ca: tlsCa === undefined ? undefined : readCertificates(tlsCa) };
}

/** Without a token the request is still sent: the server knows whether it needs one. */
function findToken(given: string | undefined, dataDir: string): { token?: string; advice: string } {
  if (given !== undefined) {
    const origin = '--token, FLIGHT_UDF_TOKEN or FLIGHT_UDF_ADMIN_TOKEN';
    return { token: cleanToken(given, origin), advice: `It came from ${origin}` };
  }
  const path = join(dataDir, ADMIN_TOKEN_FILE);
  const remedy = "pass the server's --data-dir, or --token";
  try {
    return { token: readTokenFile(path), advice: `It came from ${path}: ${remedy}` };
  } catch (error) {
    return { advice: `None was found (${(error as Error).message}): ${remedy}` };
  }
}

/** One client for each `--server`. */
function connectAll(options: ConnectionOptions): FlightClient[] {
  const addresses = (options.server ?? [DEFAULT_SERVER]).map(parseAddress);
  const pick = (flag: string, values: readonly string[] | undefined, index: number): string | undefined => {
    if (!values || values.length === 1 || addresses.length === 1) return values?.at(-1);
    if (values.length === addresses.length) return values[index];
    throw new Error(`give ${flag} once, or once for each of the ${addresses.length} servers, in their order`);
  };
  const tls = readClientTls(options);
  const clients = new Map<string, FlightClient>();
  addresses.forEach((address, index) => {
    const dataDir = pick('--data-dir', options.dataDir, index) ?? DEFAULT_DATA_DIR;
    const { token, advice } = findToken(pick('--token', options.token, index), dataDir);
    const key = formatAddress(address);
    if (!clients.has(key)) clients.set(key, new FlightClient(address, { token, tls, tokenAdvice: advice }));
  });
  return [...clients.values()];
}

/** A client for the one `--server`. The caller closes it. */
export function connectOne(options: ConnectionOptions): FlightClient {
  const [client, ...others] = connectAll(options);
  if (others.length > 0) throw new Error('this command asks one server: give one --server');
  return client;
}

/** Runs `work` with a client for each server, and closes them. */
export async function withClients<T>(
  options: ConnectionOptions,
  work: (clients: FlightClient[]) => Promise<T>,
): Promise<T> {
  const clients = connectAll(options);
  try {
    return await work(clients);
  } finally {
    for (const client of clients) client.close();
  }
}

/** Runs a read-only `work` on the first server that can be reached. */
export function withClient<T>(
  options: ConnectionOptions,
  work: (client: FlightClient) => Promise<T>,
): Promise<T> {
  return withClients(options, async (clients) => {
    for (const client of clients.slice(0, -1)) {
      try {
        return await work(client);
      } catch (error) {
        if (!gotNoAnswer(error)) throw error;
      }
    }
    return work(clients[clients.length - 1]);
  });
}
