// The actions that manage teams' tokens.
import { UdfError } from '../../protocol/index.js';
import type { Draft } from '../../registry/index.js';
import { ADMIN } from '../access.js';
import type { GatewayParts } from '../state.js';
import { defineAction, type NamedAction } from './define.js';
import type { CheckedRequest } from './requests.js';

const MAX_TOKENS = 1000;

function issue(draft: Draft, { name, prefix, sha256 }: CheckedRequest<'issue_token'>): object {
  if (!/^\w[\w.@-]{0,99}$/.test(name) || name === ADMIN.by) {
    throw new UdfError(
      'bad_input',
      `'${name}' cannot name a token: use up to 100 letters, digits, '_', '.', '@' and '-', other than '${ADMIN.by}'`,
    );
  }
  if (!/^[A-Za-z_]\w{0,254}$/.test(prefix)) {
    throw new UdfError(
      'bad_input',
      `the prefix '${prefix}' must be the start of a function's name, such as geo_`,
    );
  }
  if (draft.tokens.has(name)) {
    throw new UdfError('conflict', `a token named '${name}' exists: revoke it first, or choose another name`);
  }
  if (draft.tokens.size >= MAX_TOKENS) {
    throw new UdfError('limit', `the limit of ${MAX_TOKENS} tokens is reached: revoke some`);
  }
  draft.setToken(name, { name, prefix, sha256, issuedAt: draft.now });
  return {};
}

/** `issue_token`, `revoke_token` and `list_tokens`. */
export function tokenActions(gateway: GatewayParts): NamedAction[] {
  const { registry } = gateway;
  return [
    defineAction(gateway, 'issue_token', {
      needs: 'admin',
      description: 'Accepts, by its hash, a token that may change the names under one prefix',
      run: (body, author) =>
        body.dryRun
          ? registry.preview('issue token', author(), (draft) => issue(draft, body))
          : registry.change('issue token', author(), (draft) => issue(draft, body)),
    }),
    defineAction(gateway, 'revoke_token', {
      needs: 'admin',
      description: 'Revokes an issued token',
      run: ({ name }, author) =>
        registry.change('revoke token', author(), (draft) => {
          const revoked = draft.tokens.has(name);
          if (revoked) draft.setToken(name, undefined);
          return { revoked };
        }),
    }),
    defineAction(gateway, 'list_tokens', {
      needs: 'admin',
      description: 'Lists the names and prefixes of the issued tokens',
      run: () => ({
        tokens: registry.state.tokens.map(({ name, prefix, issuedAt }) => ({ name, prefix, issuedAt })),
      }),
    }),
  ];
}
