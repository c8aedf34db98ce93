import { ServiceError } from '../../pool/service-error.js';
import { adopt, localize } from '../../registry/adopt.js';
import type { Author } from '../../registry/draft.js';
import type { Registry } from '../../registry/registry.js';
import { checkSettings } from '../../registry/settings.js';
import { findInconsistency, releaseKey, termsOf, type Snapshot, type Term } from '../../registry/state.js';
import { defineAction, type AdminContext, type NamedAction } from './define.js';
import { reportOn } from './deploy-actions.js';
import type { Answers, CheckedRequest } from './messages.js';
import { tryRelease } from './trial.js';

/** Everything but the old versions whose bundles are damaged, which could not be copied. */
function takeSnapshot(registry: Registry): Snapshot {
  const { format, releases, tokens } = registry.state;
  for (const { info } of registry.listWithDamaged()) registry.resolve(info.name);
  const isWhole = ({ version }: Pick<Term, 'version'>): boolean => !registry.isDamaged(version);
  const functions = registry.state.functions
    .map((record) => ({
      ...record,
      earlier: record.earlier.filter(isWhole),
      undone: record.undone.filter(isWhole),
    }))
    .filter((record) => termsOf(record).length > 0);
  return { format, releases: releases.filter(isWhole), functions, tokens };
}

async function importSnapshot(
  context: AdminContext,
  body: CheckedRequest<'import'>,
  author: () => Author,
): Promise<Answers['import']> {
  const { registry } = context;
  const inconsistency = findInconsistency(body.snapshot);
  if (inconsistency) throw new ServiceError('bad_input', `the snapshot is inconsistent: ${inconsistency}`);
  for (const { env } of body.snapshot.releases) checkSettings(env);

  const snapshot = localize(body.snapshot, registry.state.settingsSalt);
  const untried = new Set(snapshot.functions.flatMap(({ active }) => (active ? releaseKey(active) : [])));
  for (const { deployment } of registry.list()) untried.delete(releaseKey(deployment));
  for (const release of snapshot.releases) {
    if (untried.has(releaseKey(release))) await tryRelease(context, release, release.env);
  }

  const report = await registry.change('sync', author(), (draft) =>
    reportOn(draft, adopt(draft, snapshot, body)),
  );
  const lackedBy = (theirs: readonly { name: string }[], ours: readonly { name: string }[]): string[] => {
    const names = new Set(theirs.map(({ name }) => name));
    return ours.flatMap(({ name }) => (names.has(name) ? [] : name));
  };
  const active = registry.listWithDamaged().map(({ info }) => info);
  return {
    ...report,
    extraFunctions: lackedBy(snapshot.functions, active),
    extraTokens: lackedBy(snapshot.tokens, registry.state.tokens),
  };
}

export function replicaActions(context: AdminContext): NamedAction[] {
  const { registry } = context;
  return [
    defineAction(context, 'export', {
      needs: 'admin',
      description: "Gives what a replica needs: functions, versions, settings and tokens' hashes",
      run(_, author) {
        const { by, peer } = author();
        context.log.info({ by, peer }, 'the registry was exported');
        return takeSnapshot(registry);
      },
    }),
    defineAction(context, 'download', {
      needs: 'admin',
      description: 'Gives a bundle',
      run: ({ version }) => registry.readBundle(version),
    }),
    defineAction(context, 'import', {
      needs: 'admin',
      description: "Takes over another server's export, once its bundles are uploaded",
      async run(body, author) {
        try {
          return await importSnapshot(context, body, author);
        } finally {
          await registry.forgetUploads([...new Set(body.snapshot.releases.map(({ version }) => version))]);
        }
      },
    }),
  ];
}
