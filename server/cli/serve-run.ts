// Wires the registry, the pool and the gateway together, and takes them down in order.
import { setFlagsFromString } from 'node:v8';
import type { Logger } from 'pino';
import { formatAddress, parseAddress } from '../flight/address.js';
import { startGateway, type Gateway } from '../flight/gateway.js';
import { Service } from '../flight/service.js';
import { Pool } from '../pool/pool.js';
import { WARM_UP_FLAGS } from '../pool/warm-up.js';
import { Registry } from '../registry/registry.js';
import { limitsFrom, type LimitOptions } from './serve-limits.js';
import { createLog, type LogOptions } from './serve-log.js';
import { registerStartupModules } from './serve-modules.js';
import { openSecurity, type SecurityOptions } from './serve-security.js';

export interface ServeOptions extends LimitOptions, LogOptions, SecurityOptions {
  readonly listen: string;
  readonly dataDir: string;
  readonly http?: string;
}

function followRegistry(registry: Registry, pool: Pool): void {
  const update = (): void => pool.setActive(registry.list().map(({ deployment }) => deployment));
  registry.onChange(update);
  update();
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

export async function runServer(modules: string[], options: ServeOptions): Promise<void> {
  const listen = parseAddress(options.listen);
  const http = options.http === undefined ? undefined : parseAddress(options.http);
  const limits = limitsFrom(options);
  const log = createLog(options);
  const registry = await Registry.open(options.dataDir, log);
  const pool = new Pool(limits, log);
  let gateway: Gateway | undefined;
  const close = async (): Promise<void> => {
    pool.close();
    await registry.close();
  };
  stopOnSignal(async () => {
    const unfinished = (await gateway?.drain(options.drainTimeout)) ?? 0;
    if (unfinished > 0)
      log.warn({ unfinished }, 'calls were still open after --drain-timeout, and are cut off');
    await close();
    log.info('stopped');
  }, log);

  try {
    const { access, credentials } = await openSecurity(options, {
      registry,
      dataDir: options.dataDir,
      listen,
      log,
    });
    const service = new Service({ registry, pool, access, log, limits });
    const isReady = (): boolean => gateway !== undefined && !service.draining;
    const httpAddress = http && (await (await import('../flight/http.js')).startHttp(service, http, isReady));
    followRegistry(registry, pool);
    await registerStartupModules(modules, { registry, pool, log });
    WARM_UP_FLAGS.forEach(setFlagsFromString);
    gateway = await startGateway(service, listen, credentials);
    log.info(
      {
        address: formatAddress(gateway.address),
        httpAddress: httpAddress && formatAddress(httpAddress),
        functions: registry.list().length,
        workers: limits.workers,
        pid: process.pid,
      },
      'listening',
    );
  } catch (error) {
    await close();
    throw error;
  }
}
