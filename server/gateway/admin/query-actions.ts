// The actions that only read the registry.
import { currentPlatform, unknownFunction } from '../../protocol/index.js';
import type { Activation, AdminAnswers, ListedVersion, ReleaseId } from '../../protocol/index.js';
import { requireRightTo, type Registry } from '../../registry/index.js';
import type { GatewayParts } from '../state.js';
import { defineAction, type NamedAction } from './define.js';

function listVersions(registry: Registry, name: string): AdminAnswers['versions'] {
  const list = (id: ReleaseId & Partial<Activation>, status: ListedVersion['status']): ListedVersion[] => {
    const release = registry.findRelease(id);
    const declared = release?.functions.find((info) => info.name === name);
    if (!release || !declared) return [];
    const { version, by, until, since = release.stagedAt ?? '' } = id;
    const facts = {
      sqlSignature: declared.sqlSignature,
      source: release.source,
      damaged: registry.isDamaged(version),
    };
    return [{ version, status, ...facts, settingCount: Object.keys(release.env).length, by, since, until }];
  };
  const record = registry.state.functions.find((candidate) => candidate.name === name);
  const versions = [
    ...(record?.active ? list(record.active, 'active') : []),
    ...(record?.earlier ?? [])
      .toReversed()
      .flatMap((activation, age) => list(activation, age === 0 ? 'previous' : 'earlier')),
    ...(record?.undone ?? []).toReversed().flatMap((activation) => list(activation, 'rolled back')),
    ...registry.state.releases.flatMap((release) => (release.stagedAt ? list(release, 'staged') : [])),
  ];
  if (versions.length === 0) throw unknownFunction(name);
  return { versions, lastChange: record?.lastChange };
}

/** `functions`, `platform`, `describe`, `versions` and `history`. */
export function queryActions(gateway: GatewayParts): NamedAction[] {
  const { registry, pool } = gateway;
  return [
    defineAction(gateway, 'functions', {
      needs: 'caller',
      description: 'Lists the active functions as JSON, with those whose bundle is damaged',
      run: () => ({
        functions: registry.listWithDamaged().map(({ info, deployment: { version } }) => ({
          ...info,
          version,
          damaged: registry.isDamaged(version),
        })),
      }),
    }),
    defineAction(gateway, 'platform', {
      needs: 'deployer',
      description: 'Says what native code must be built for, to run here',
      run: currentPlatform,
    }),
    defineAction(gateway, 'describe', {
      needs: 'caller',
      description: "Describes one function as JSON, in an engine's type names if asked",
      async run({ name, version, dialect }) {
        const { info, deployment } = registry.resolve(name, version);
        const described = dialect === 'arrow' ? info : await pool.describe(deployment, { name, dialect });
        return { ...described, version: deployment.version, damaged: false };
      },
    }),
    defineAction(gateway, 'versions', {
      needs: 'deployer',
      description: 'Lists the retained versions of a function',
      run({ name }, author) {
        requireRightTo(name, author());
        return listVersions(registry, name);
      },
    }),
    defineAction(gateway, 'history', {
      needs: 'deployer',
      description: 'Lists who changed what and when',
      run({ name }, author) {
        const asker = author();
        if (name !== undefined) requireRightTo(name, asker);
        if (name === undefined && asker.prefix === '') return { history: [...registry.state.history] };
        const isWanted = (other: string): boolean =>
          name === undefined ? other.startsWith(asker.prefix) : other === name;
        const history = registry.state.history
          .map((entry) => ({
            ...entry,
            token: undefined,
            functions: entry.functions.filter((one) => isWanted(one.name)),
          }))
          .filter(({ functions }) => functions.length > 0);
        return { history };
      },
    }),
  ];
}
