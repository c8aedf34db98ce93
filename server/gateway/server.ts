// A whole server: it starts the registry, the pool and the ports in order, and stops them in order.
import { setFlagsFromString } from 'node:v8';
import { DiskCache } from '../cache/index.js';
import { Pool, WARM_UP_FLAGS, type PoolLimits } from '../pool/index.js';
import { formatAddress, type Address, type Bundle, type Outcome } from '../protocol/index.js';
import { Registry } from '../registry/index.js';
import { Access } from './access.js';
import { startGrpc, type GrpcServer } from './grpc/index.js';
import { resolveTokens, serverCredentials, type SecurityConfig } from './security.js';
import { registerStartupBundles } from './startup-modules.js';
import { GatewayState, type GatewayLimits } from './state.js';

/** All that a server needs to run. */
export interface ServerConfig extends SecurityConfig {
  /** Where to serve /livez, /readyz and /metrics. */
  readonly http?: Address;
  readonly limits: PoolLimits & GatewayLimits;
  /** The most that cached results take on disk. 0 turns the cache off. */
  readonly cacheBytes: number;
}

function followRegistry(registry: Registry, pool: Pool): void {
  const update = (): void => pool.setActive(registry.list().map(({ deployment }) => deployment));
  registry.onChange(update);
  update();
}

/** One server. Call `open`, `startHttp`, `register` if there are modules, and `listen`, in that order. */
export class UdfServer {
  #httpAddress: Address | undefined;
  #grpc: GrpcServer | undefined;

  private constructor(
    private readonly config: ServerConfig,
    private readonly state: GatewayState,
  ) {}

  /** Locks and reads the data folder. No port is open yet, and no worker has started. */
  static async open(config: ServerConfig): Promise<UdfServer> {
    const { limits, log } = config;
    const registry = await Registry.open(config.dataDir, log);
    try {
      const access = new Access({
        ...(await resolveTokens(config)),
        issuedTokens: () => registry.state.tokens,
      });
      const cache = new DiskCache(config.dataDir, config.cacheBytes, log);
      const pool = new Pool(limits, log, cache);
      const state = new GatewayState({ registry, pool, cache, access, log, limits });
      followRegistry(registry, pool);
      return new UdfServer(config, state);
    } catch (error) {
      await registry.close();
      throw error;
    }
  }

  /** Opens the HTTP port, if there is one. It reports "not ready" until `listen` has ended. */
  async startHttp(): Promise<void> {
    if (!this.config.http) return;
    // The metrics library is slow to load.
    const { startHttp } = await import('./http/index.js');
    const isReady = (): boolean => this.#grpc !== undefined && !this.state.draining;
    this.#httpAddress = await startHttp(this.state, this.config.http, isReady);
  }

  /** Makes the functions of all the bundles active, or of none. */
  register(bundles: readonly Bundle[]): Promise<Outcome[]> {
    return registerStartupBundles(this.state, bundles);
  }

  /** Opens the gRPC port, and logs "listening" with the addresses. */
  async listen(): Promise<void> {
    const { listen, tls, limits, log } = this.config;
    WARM_UP_FLAGS.forEach(setFlagsFromString);
    this.#grpc = await startGrpc(this.state, listen, serverCredentials(tls));
    log.info(
      {
        address: formatAddress(this.#grpc.address),
        httpAddress: this.#httpAddress && formatAddress(this.#httpAddress),
        functions: this.state.registry.list().length,
        workers: limits.workers,
        pid: process.pid,
      },
      'listening',
    );
  }

  /** Refuses new calls, gives the running ones `drainTimeoutMs` to end, and then closes. */
  async stop(drainTimeoutMs: number): Promise<void> {
    const { log } = this.config;
    const unfinished = (await this.#grpc?.drain(drainTimeoutMs)) ?? 0;
    if (unfinished > 0)
      log.warn({ unfinished }, 'calls were still open after --drain-timeout, and are cut off');
    await this.close();
    log.info('stopped');
  }

  /** Ends the workers at once, writes their last results to the cache, and unlocks the data folder. */
  async close(): Promise<void> {
    this.state.pool.close();
    await this.state.cache.close();
    await this.state.registry.close();
  }
}
