import { requireRightTo } from '../../registry/draft.js';
import { unknownFunction } from '../../registry/registry-error.js';
import type { Registry } from '../../registry/registry.js';
import type { ReleaseId, Term } from '../../registry/state.js';
import { defineAction, type AdminContext, type NamedAction } from './define.js';
import type { Answers, ListedVersion } from './messages.js';

function listVersions(registry: Registry, name: string): Answers['versions'] {
  const list = (id: ReleaseId & Partial<Term>, status: ListedVersion['status']): ListedVersion[] => {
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
      .flatMap((term, age) => list(term, age === 0 ? 'previous' : 'earlier')),
    ...(record?.undone ?? []).toReversed().flatMap((term) => list(term, 'rolled back')),
    ...registry.state.releases.flatMap((release) => (release.stagedAt ? list(release, 'staged') : [])),
  ];
  if (versions.length === 0) throw unknownFunction(name);
  return { versions, lastChange: record?.lastChange };
}

export function queryActions(context: AdminContext): NamedAction[] {
  const { registry, pool } = context;
  return [
    defineAction(context, 'functions', {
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
    defineAction(context, 'describe', {
      needs: 'caller',
      description: "Describes one function as JSON, in an engine's type names if asked",
      async run({ name, version, dialect }) {
        const { info, deployment } = registry.resolve(name, version);
        const described = dialect === 'arrow' ? info : await pool.describe(deployment, name, dialect);
        return { ...described, version: deployment.version, damaged: false };
      },
    }),
    defineAction(context, 'versions', {
      needs: 'deployer',
      description: 'Lists the retained versions of a function',
      run({ name }, author) {
        requireRightTo(name, author());
        return listVersions(registry, name);
      },
    }),
    defineAction(context, 'history', {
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
