// The actions by which `flight-udf sync` copies one server's functions to another.
import {
  MANIFEST_FORMAT,
  UdfError,
  type Activation,
  type AdminAnswers,
  type Snapshot,
} from '../../protocol/index.js';
import {
  activationsOf,
  applySnapshot,
  checkSettings,
  findInconsistency,
  releaseKey,
  withLocalSettingsIds,
  type Author,
  type Registry,
} from '../../registry/index.js';
import type { GatewayParts } from '../state.js';
import { defineAction, type NamedAction } from './define.js';
import { reportOn, tryRelease } from './deploy-actions.js';
import type { CheckedRequest } from './requests.js';

/** Everything but the old versions whose bundles are damaged, which could not be copied. */
function takeSnapshot(registry: Registry): Snapshot {
  const { format, releases, tokens } = registry.state;
  for (const { info } of registry.listWithDamaged()) registry.resolve(info.name);
  const isWhole = ({ version }: Pick<Activation, 'version'>): boolean => !registry.isDamaged(version);
  const functions = registry.state.functions
    .map((record) => ({
      ...record,
      earlier: record.earlier.filter(isWhole),
      undone: record.undone.filter(isWhole),
    }))
    .filter((record) => activationsOf(record).length > 0);
  return { format, releases: releases.filter(isWhole), functions, tokens };
}

async function importSnapshot(
  gateway: GatewayParts,
  body: CheckedRequest<'import'>,
  author: () => Author,
): Promise<AdminAnswers['import']> {
  const { registry } = gateway;
  const inconsistency = findInconsistency(body.snapshot);
  if (inconsistency) throw new UdfError('bad_input', `the snapshot is inconsistent: ${inconsistency}`);
  for (const { env } of body.snapshot.releases) checkSettings(env);

  const snapshot = withLocalSettingsIds(body.snapshot, registry.state.settingsSalt);
  const untried = new Set(snapshot.functions.flatMap(({ active }) => (active ? releaseKey(active) : [])));
  for (const { deployment } of registry.list()) untried.delete(releaseKey(deployment));
  for (const release of snapshot.releases) {
    if (untried.has(releaseKey(release))) await tryRelease(gateway, release, release.env);
  }

  const report = await registry.change('sync', author(), (draft) =>
    reportOn(draft, applySnapshot(draft, snapshot, body)),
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

/** `export`, `download`, `download_files` and `import`. */
export function replicaActions(gateway: GatewayParts): NamedAction[] {
  const { registry } = gateway;
  return [
    defineAction(gateway, 'export', {
      needs: 'admin',
      description: "Gives what a replica needs: functions, versions, settings and tokens' hashes",
      run(_, author) {
        const { by, peer } = author();
        gateway.log.info({ by, peer }, 'the registry was exported');
        return takeSnapshot(registry);
      },
    }),
    defineAction(gateway, 'download', {
      needs: 'admin',
      description: "Gives a bundle's one file, or its manifest",
      run({ version, maxFormat }) {
        if (maxFormat >= MANIFEST_FORMAT || !registry.deploymentOf(version, {}).folder)
          return registry.readBundle(version);
        throw new UdfError(
          'bad_module',
          `the bundle ${version} has several files, which this command cannot copy. ` +
            "Run `flight-udf sync` of the server's release",
        );
      },
    }),
    defineAction(gateway, 'download_files', {
      needs: 'admin',
      description: 'Gives parts of the files that manifests list',
      run: ({ ranges }) => registry.readFiles(ranges),
    }),
    defineAction(gateway, 'import', {
      needs: 'admin',
      description: "Takes over another server's export, once its bundles are uploaded",
      async run(body, author) {
        try {
          return await importSnapshot(gateway, body, author);
        } finally {
          await registry.forgetUploads([...new Set(body.snapshot.releases.map(({ version }) => version))]);
        }
      },
    }),
  ];
}
