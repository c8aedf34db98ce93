// What `flight-udf serve` does: it turns its flags into a server's configuration, and runs that server.
import type { Logger } from 'pino';
import { UdfServer, type SecurityConfig, type ServerConfig } from '../gateway/index.js';
import { usableCores } from '../pool/index.js';
import { cleanToken, parseAddress } from '../protocol/index.js';
import { readCertificates, readIdentity, readTokenFile } from './credentials.js';
import { createLog, type LogOptions } from './server-log.js';
import { nameWarnings } from './sql-names.js';

/** The values of the flags of `serve`. Times are in milliseconds, and sizes in bytes. */
export interface ServeOptions extends LogOptions {
  readonly listen: string;
  readonly dataDir: string;
  readonly include?: string[];
  readonly http?: string;

  readonly workers?: number;
  readonly maxWorkers?: number;
  readonly workerBatches: number;
  readonly workerMemory: number;
  readonly timeout: number;
  readonly maxTimeout: number;
  readonly loadTimeout: number;
  readonly idleTimeout: number;
  readonly drainTimeout: number;
  readonly maxMessageSize: number;
  readonly maxQueueSize: number;
  readonly maxStreams: number;
  readonly cacheSize: number;

  readonly adminToken?: string;
  readonly adminTokenFile?: string;
  readonly callToken?: string;
  readonly callTokenFile?: string;
  readonly allowAnonymous?: boolean;
  readonly tlsCert?: string;
  readonly tlsKey?: string;
  readonly tlsClientCa?: string;
}

const MAX_BATCH_ROWS = 1 << 24;

function limitsFrom(options: ServeOptions): ServerConfig['limits'] {
  const workers = options.workers ?? usableCores();
  return {
    workers,
    maxWorkers: options.maxWorkers ?? Math.max(16, 4 * workers),
    workerBatches: options.workerBatches,
    workerMemoryBytes: options.workerMemory,
    timeoutMs: options.timeout,
    maxTimeoutMs: Math.max(options.maxTimeout, options.timeout),
    loadTimeoutMs: options.loadTimeout,
    idleTimeoutMs: options.idleTimeout,
    maxMessageBytes: options.maxMessageSize,
    maxRows: MAX_BATCH_ROWS,
    maxQueueBytes: options.maxQueueSize,
    maxStreams: options.maxStreams,
  };
}

function givenToken(flag: string, token: string | undefined, file: string | undefined): string | undefined {
  if (file !== undefined) return readTokenFile(file);
  return token === undefined ? undefined : cleanToken(token, flag);
}

function readServerTls({ tlsCert, tlsKey, tlsClientCa }: ServeOptions): SecurityConfig['tls'] {
  const identity = readIdentity(tlsCert, tlsKey);
  if (tlsClientCa === undefined) return identity;
  if (!identity) throw new Error('--tls-client-ca needs --tls-cert and --tls-key');
  return { ...identity, clientCa: readCertificates(tlsClientCa) };
}

function configFrom(options: ServeOptions): ServerConfig {
  return {
    listen: parseAddress(options.listen),
    http: options.http === undefined ? undefined : parseAddress(options.http),
    dataDir: options.dataDir,
    limits: limitsFrom(options),
    cacheBytes: options.cacheSize,
    callToken: givenToken('--call-token', options.callToken, options.callTokenFile),
    allowAnonymous: options.allowAnonymous,
    tls: readServerTls(options),
    adminToken: givenToken('--admin-token', options.adminToken, options.adminTokenFile),
    log: createLog(options),
  };
}

/** The first signal drains, and a second ends the server at once. */
function stopOnSignal(stop: () => Promise<void>, log: Logger): void {
  let stopping = false;
  for (const signal of ['SIGTERM', 'SIGINT']) {
    process.on(signal, () => {
      if (stopping) process.exit(1);
      stopping = true;
      log.info({ signal }, 'draining');
      void stop().then(() => process.exit(0));
    });
  }
}

async function registerAtStart(
  server: UdfServer,
  paths: readonly string[],
  include: readonly string[] | undefined,
  log: Logger,
): Promise<void> {
  const { bundleModules, stopBundler } = await import('../bundler/index.js');
  const bundles = await bundleModules(paths, { include }).finally(stopBundler);
  for (const warning of bundles.flatMap(({ warnings }) => warnings)) log.warn(warning);
  const outcomes = await server.register(bundles);
  for (const warning of outcomes.flatMap(({ name }) => nameWarnings(name))) log.warn(warning);
}

/** Registers the modules, opens the port, and resolves. From then on a signal ends the process. */
export async function runServer(modules: readonly string[], options: ServeOptions): Promise<void> {
  const config = configFrom(options);
  const server = await UdfServer.open(config);
  stopOnSignal(() => server.stop(options.drainTimeout), config.log);
  try {
    await server.startHttp();
    if (modules.length > 0) await registerAtStart(server, modules, options.include, config.log);
    await server.listen();
  } catch (error) {
    await server.close();
    throw error;
  }
}
