// Who may call functions, and who may change them.
import { timingSafeEqual } from 'node:crypto';
import { UdfError, hashToken, type TokenRecord } from '../protocol/index.js';

/** The holder of a token that may change functions. */
export interface Deployer {
  /** The token's name. */
  readonly by: string;
  /** The start of every name that it may change; empty for the admin token. */
  readonly prefix: string;
}

/** The tokens that a server accepts. The issued ones are read anew for each request. */
export interface AccessOptions {
  readonly adminToken: string;
  /** Without one, anybody may call. */
  readonly callToken?: string;
  readonly issuedTokens: () => readonly TokenRecord[];
}

/** The holder of the admin token. */
export const ADMIN: Deployer = { by: 'admin', prefix: '' };

/** Decides what the `authorization` header of a request permits. Digests are compared in constant time. */
export class Access {
  readonly #adminDigest: Buffer;
  readonly #callDigest: Buffer | undefined;
  readonly #issuedTokens: () => readonly TokenRecord[];

  constructor({ adminToken, callToken, issuedTokens }: AccessOptions) {
    this.#adminDigest = hashToken(adminToken);
    this.#callDigest = callToken === undefined ? undefined : hashToken(callToken);
    this.#issuedTokens = issuedTokens;
  }

  /** Any valid token may list and call. */
  requireCaller(authorization: string | undefined): void {
    if (this.#callDigest) this.#identify(authorization, 'this server needs a call token');
  }

  /** The admin token, or one that it issued. */
  requireDeployer(authorization: string | undefined): Deployer {
    const holder = this.#identify(authorization, 'this action needs an admin token');
    if (holder !== 'caller') return holder;
    throw new UdfError(
      'permission_denied',
      'permission denied: this action needs an admin token, not the call token',
    );
  }

  /** The admin token alone. */
  requireAdmin(authorization: string | undefined): void {
    const holder = this.requireDeployer(authorization);
    if (holder === ADMIN) return;
    throw new UdfError(
      'permission_denied',
      `permission denied: this action needs the server's own admin token, not the token '${holder.by}'`,
    );
  }

  #identify(authorization: string | undefined, need: string): Deployer | 'caller' {
    const token = /^bearer +(\S+) *$/i.exec(authorization ?? '')?.[1];
    if (token === undefined) {
      throw new UdfError('unauthenticated', `${need}, and none came as 'authorization: Bearer TOKEN'`);
    }
    const digest = hashToken(token);
    if (this.#callDigest && timingSafeEqual(digest, this.#callDigest)) return 'caller';
    if (timingSafeEqual(digest, this.#adminDigest)) return ADMIN;
    const issued = this.#issuedTokens().find(({ sha256 }) =>
      timingSafeEqual(digest, Buffer.from(sha256, 'hex')),
    );
    if (issued) return { by: issued.name, prefix: issued.prefix };
    throw new UdfError('unauthenticated', `${need}, and the token given is wrong or was revoked`);
  }
}
