import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { ServerCredentials } from '@grpc/grpc-js';
import { Option, type Command } from 'commander';
import type { Logger } from 'pino';
import { Access } from '../flight/access.js';
import { formatAddress, isLocal, type Address } from '../flight/address.js';
import { ADMIN_TOKEN_FILE, cleanToken, generateToken } from '../flight/tokens.js';
import { writeDurably } from '../registry/durable-file.js';
import { storageError } from '../registry/registry-error.js';
import type { Registry } from '../registry/registry.js';
import { readCertificates, readIdentity } from './pem.js';
import { readTextFile } from './text-file.js';

export interface SecurityOptions {
  readonly adminToken?: string;
  readonly adminTokenFile?: string;
  readonly callToken?: string;
  readonly callTokenFile?: string;
  readonly allowAnonymous?: boolean;
  readonly tlsCert?: string;
  readonly tlsKey?: string;
  readonly tlsClientCa?: string;
}

interface SecurityContext {
  readonly registry: Registry;
  readonly dataDir: string;
  readonly listen: Address;
  readonly log: Logger;
}

const SHORTEST_GOOD_TOKEN = 16;

export function addSecurityOptions(command: Command): void {
  const options = [
    new Option(
      '--admin-token <token>',
      `the token that may change functions (default: one kept in DATA_DIR/${ADMIN_TOKEN_FILE})`,
    ),
    new Option('--admin-token-file <file>', 'read the admin token from a file').conflicts('adminToken'),
    new Option(
      '--call-token <token>',
      'the token that callers must send; needed to listen beyond this machine',
    ),
    new Option('--call-token-file <file>', 'read the call token from a file').conflicts('callToken'),
    new Option('--allow-anonymous', 'listen beyond this machine with no call token'),
    // FLIGHT_UDF_TLS_CERT is the client's, and `flight-udf health` runs in the server's environment.
    new Option('--tls-cert <file>', 'serve TLS with this PEM certificate and its chain').env(
      'FLIGHT_UDF_SERVER_TLS_CERT',
    ),
    new Option('--tls-key <file>', "the certificate's PEM key").env('FLIGHT_UDF_SERVER_TLS_KEY'),
    new Option('--tls-client-ca <file>', 'require client certificates that this PEM authority signed'),
  ];
  for (const option of options) command.addOption(option.helpGroup('Tokens and TLS:'));
}

function givenToken(flag: string, token: string | undefined, file: string | undefined): string | undefined {
  if (file !== undefined) return cleanToken(readTextFile(file), file);
  return token === undefined ? undefined : cleanToken(token, flag);
}

async function storedAdminToken({ dataDir, log }: SecurityContext): Promise<string> {
  const path = join(dataDir, ADMIN_TOKEN_FILE);
  if (!existsSync(path)) {
    await writeDurably(path, `${generateToken()}\n`).catch((error: unknown) => {
      throw storageError(`${path} cannot be written`, error);
    });
    log.info({ path }, 'wrote a new admin token');
  }
  return cleanToken(readTextFile(path), path);
}

function serverCredentials({ tlsCert, tlsKey, tlsClientCa }: SecurityOptions): ServerCredentials {
  const identity = readIdentity(tlsCert, tlsKey);
  if (!identity) {
    if (tlsClientCa !== undefined) throw new Error('--tls-client-ca needs --tls-cert and --tls-key');
    return ServerCredentials.createInsecure();
  }
  const authority = tlsClientCa === undefined ? null : readCertificates(tlsClientCa);
  return ServerCredentials.createSsl(
    authority,
    [{ cert_chain: identity.cert, private_key: identity.key }],
    !!authority,
  );
}

export async function openSecurity(
  options: SecurityOptions,
  context: SecurityContext,
): Promise<{ access: Access; credentials: ServerCredentials }> {
  const { registry, listen, log } = context;
  const callToken = givenToken('--call-token', options.callToken, options.callTokenFile);
  if (!isLocal(listen) && callToken === undefined && !options.allowAnonymous) {
    throw new Error(
      `other machines can reach ${formatAddress(listen)}, so callers need a token: ` +
        'set --call-token (FLIGHT_UDF_CALL_TOKEN), or pass --allow-anonymous to let anybody call',
    );
  }
  const credentials = serverCredentials(options);
  const adminToken =
    givenToken('--admin-token', options.adminToken, options.adminTokenFile) ??
    (await storedAdminToken(context));
  if (adminToken === callToken) {
    throw new Error('the call token and the admin token must differ, or every caller could run code here');
  }

  if (!isLocal(listen)) {
    if (options.tlsCert === undefined)
      log.warn('without --tls-cert, tokens and rows cross the network in the clear');
    if ([adminToken, callToken].some((token) => token && token.length < SHORTEST_GOOD_TOKEN)) {
      log.warn(`a token of fewer than ${SHORTEST_GOOD_TOKEN} characters can be guessed`);
    }
  }
  return {
    access: new Access({ adminToken, callToken, issuedTokens: () => registry.state.tokens }),
    credentials,
  };
}
