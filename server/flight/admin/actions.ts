import type { Action } from '../action.js';
import type { AdminContext } from './define.js';
import { deployActions } from './deploy-actions.js';
import { queryActions } from './query-actions.js';
import { replicaActions } from './replica-actions.js';
import { tokenActions } from './token-actions.js';

/** The actions that read and change the registry, by type. */
export function adminActions(context: AdminContext): Map<string, Action> {
  return new Map(
    [queryActions, deployActions, tokenActions, replicaActions].flatMap((define) => define(context)),
  );
}
