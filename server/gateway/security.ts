// Who may reach a server: its tokens and its TLS, checked once at start-up.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { ServerCredentials } from '@grpc/grpc-js';
import type { Logger } from 'pino';
import {
  ADMIN_TOKEN_FILE,
  cleanToken,
  formatAddress,
  generateToken,
  isLocal,
  readTextFile,
  type Address,
} from '../protocol/index.js';
import { storageError, writeDurably } from '../registry/index.js';

/** The part of a server's configuration that decides who may reach it. */
export interface SecurityConfig {
  readonly listen: Address;
  readonly dataDir: string;
  /** Without one, the token in the data folder is used, and is made if it is not there. */
  readonly adminToken?: string;
  readonly callToken?: string;
  /** Permits listening beyond this machine with no call token. */
  readonly allowAnonymous?: boolean;
  /** PEM texts. With `clientCa`, each client needs a certificate that this authority signed. */
  readonly tls?: { readonly cert: Buffer; readonly key: Buffer; readonly clientCa?: Buffer };
  readonly log: Logger;
}

const SHORTEST_GOOD_TOKEN = 16;

async function storedAdminToken({ dataDir, log }: SecurityConfig): Promise<string> {
  const path = join(dataDir, ADMIN_TOKEN_FILE);
  if (!existsSync(path)) {
    await writeDurably(path, `${generateToken()}\n`).catch((error: unknown) => {
      throw storageError(`${path} cannot be written`, error);
    });
    log.info({ path }, 'wrote a new admin token');
  }
  return cleanToken(readTextFile(path), path);
}

/** The tokens that the server accepts. Refuses an unsafe configuration, and warns of a weak one. */
export async function resolveTokens(
  config: SecurityConfig,
): Promise<{ adminToken: string; callToken?: string }> {
  const { listen, callToken, log } = config;
  if (!isLocal(listen) && callToken === undefined && !config.allowAnonymous) {
    throw new Error(
      `other machines can reach ${formatAddress(listen)}, so callers need a token: ` +
        'set --call-token (FLIGHT_UDF_CALL_TOKEN), or pass --allow-anonymous to let anybody call',
    );
  }
  const adminToken = config.adminToken ?? (await storedAdminToken(config));
  if (adminToken === callToken) {
    throw new Error('the call token and the admin token must differ, or every caller could run code here');
  }
  if (!isLocal(listen)) {
    if (!config.tls) log.warn('without --tls-cert, tokens and rows cross the network in the clear');
    if ([adminToken, callToken].some((token) => token && token.length < SHORTEST_GOOD_TOKEN)) {
      log.warn(`a token of fewer than ${SHORTEST_GOOD_TOKEN} characters can be guessed`);
    }
  }
  return { adminToken, callToken };
}

/** What gRPC needs to serve with this TLS, or with none. */
export function serverCredentials(tls: SecurityConfig['tls']): ServerCredentials {
  if (!tls) return ServerCredentials.createInsecure();
  const { cert, key, clientCa } = tls;
  return ServerCredentials.createSsl(clientCa ?? null, [{ cert_chain: cert, private_key: key }], !!clientCa);
}
