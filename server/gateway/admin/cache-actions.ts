// The action on cached results.
import { requireRightTo } from '../../registry/index.js';
import type { GatewayParts } from '../state.js';
import { defineAction, type NamedAction } from './define.js';

/** `clear_cache`. */
export function cacheActions(gateway: GatewayParts): NamedAction[] {
  const { registry, cache, log } = gateway;
  return [
    defineAction(gateway, 'clear_cache', {
      needs: 'deployer',
      description: "Removes the cached results of all of a function's versions and settings",
      async run({ name }, author) {
        const asker = author();
        requireRightTo(name, asker);
        const removed = await cache.clear(name);
        log.info({ function: name, removed, by: asker.by, peer: asker.peer }, 'cleared cached results');
        return { removed, registered: registry.listWithDamaged().some(({ info }) => info.name === name) };
      },
    }),
  ];
}
