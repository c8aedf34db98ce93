// The changes that commands make. One rule runs through them: all the functions that are active on a
// version have the same settings, because one kind of worker hosts that version.
import { UdfError, unknownFunction } from '../protocol/index.js';
import type {
  Activation,
  FunctionInfo,
  FunctionRecord,
  Outcome,
  Release,
  ReleaseId,
  RollbackStep,
} from '../protocol/index.js';
import { requireRightTo, type Draft } from './draft.js';
import { releaseKey } from './state.js';

interface ActivateOptions {
  readonly allowSignatureChange: boolean;
}

const isSameRelease = (a: ReleaseId | undefined, b: ReleaseId): boolean =>
  !!a && releaseKey(a) === releaseKey(b);

/** Describes a function's move from one release to another; either may be absent. */
export function outcomeOf(
  name: string,
  before: ReleaseId | undefined,
  after: ReleaseId | undefined,
): Outcome {
  const versions = { version: after?.version, previousVersion: before?.version };
  if (!after) return { name, status: before ? 'removed' : 'unchanged', ...versions };
  if (!before) return { name, status: 'added', ...versions };
  if (before.version !== after.version) return { name, status: 'replaced', ...versions };
  return { name, status: isSameRelease(before, after) ? 'unchanged' : 'reconfigured', ...versions };
}

function declarationOf(draft: Draft, name: string, id: ReleaseId): FunctionInfo | undefined {
  return draft.releases.get(releaseKey(id))?.functions.find((declared) => declared.name === name);
}

/** Makes `next` active, or nothing, so that a rollback returns to what is active now. */
function replaceActive(draft: Draft, name: string, next: ReleaseId | undefined): Outcome {
  const record = draft.functions.get(name);
  const outcome = outcomeOf(name, record?.active, next);
  if (outcome.status === 'unchanged') return outcome;
  draft.setFunction(name, {
    active: next && draft.beginActivation(next),
    earlier: [...(record?.earlier ?? []), ...draft.endActivation(record)],
    undone: record?.undone ?? [],
  });
  return outcome;
}

/** Makes `target` active again, and gives up whatever came after it. */
function revertTo(draft: Draft, record: FunctionRecord, target: Activation): Outcome {
  const index = record.earlier.lastIndexOf(target);
  if (index < 0) return replaceActive(draft, record.name, target);
  draft.setFunction(record.name, {
    active: draft.beginActivation(target),
    earlier: record.earlier.slice(0, index),
    undone: [...record.undone, ...record.earlier.slice(index + 1), ...draft.endActivation(record)],
  });
  return outcomeOf(record.name, record.active, target);
}

/** Brings along the other functions of each version whose settings have just changed. */
export function alignSettings(draft: Draft, inForce: readonly ReleaseId[]): Outcome[] {
  const byVersion = new Map(inForce.map((id) => [id.version, id]));
  return [...draft.functions.values()].flatMap((record) => {
    const id = record.active && byVersion.get(record.active.version);
    if (!id || isSameRelease(record.active, id)) return [];
    const previous = record.earlier.at(-1);
    if (draft.action === 'rollback' && previous && isSameRelease(previous, id))
      return revertTo(draft, record, previous);
    return replaceActive(draft, record.name, declarationOf(draft, record.name, id) && id);
  });
}

function checkReleases(draft: Draft, releases: readonly Release[], options: ActivateOptions): void {
  const sources = new Map<string, string>();
  for (const { source, functions } of releases) {
    for (const { name, signature, sqlSignature } of functions) {
      requireRightTo(name, draft.author);
      const otherSource = sources.get(name);
      if (otherSource !== undefined) {
        throw new UdfError(
          'bad_module',
          `${otherSource} and ${source} both export a function named '${name}'`,
        );
      }
      sources.set(name, source);

      const active = draft.functions.get(name)?.active;
      const current = active && declarationOf(draft, name, active);
      if (!current || current.signature === signature || options.allowSignatureChange) continue;
      const inSql = current.sqlSignature === sqlSignature ? '' : ` (in SQL: ${sqlSignature})`;
      throw new UdfError(
        'conflict',
        `${source}: the signature of '${name}' would change from ${current.signature} to ${signature}${inSql}, ` +
          'which can break the queries that call it. Pass --allow-signature-change if that is meant',
      );
    }
  }
}

/** Makes every function of the releases active. Refuses a name that two export, or an unexpected new signature. */
export function activate(draft: Draft, releases: readonly Release[], options: ActivateOptions): Outcome[] {
  checkReleases(draft, releases, options);
  const outcomes = releases.flatMap((release) => {
    const own = release.functions.map(({ name }) => replaceActive(draft, name, release));
    const isStaged = draft.releases.get(releaseKey(release))?.stagedAt !== undefined;
    if (isStaged || own.some(({ status }) => status !== 'unchanged')) {
      draft.setRelease({ ...release, stagedAt: undefined });
    }
    return own;
  });
  return [...outcomes, ...alignSettings(draft, releases)];
}

/** Makes releases callable by version only. */
export function stage(draft: Draft, releases: readonly Release[]): void {
  for (const release of releases) {
    const isLive = release.functions.every(({ name }) =>
      isSameRelease(draft.functions.get(name)?.active, release),
    );
    if (!isLive) draft.setRelease({ ...release, stagedAt: draft.now });
  }
}

function rollbackTarget(record: FunctionRecord, { name, to, ifLastChange }: RollbackStep): Activation {
  if (ifLastChange !== undefined && ifLastChange !== record.lastChange.id) {
    throw new UdfError('conflict', `someone else has just changed '${name}': look at its versions again`);
  }
  const candidates = [...record.undone, ...record.earlier, ...(record.active ? [record.active] : [])];
  const target =
    to === undefined ? record.earlier.at(-1) : candidates.findLast(({ version }) => version === to);
  if (target) return target;
  throw to === undefined
    ? new UdfError('conflict', `'${name}' has no earlier version to roll back to`)
    : new UdfError('unknown_version', `'${name}' has no version ${to}; \`flight-udf versions\` lists them`);
}

/** Returns each function to an earlier release, with the settings that it had then. */
export function rollBack(
  draft: Draft,
  steps: readonly RollbackStep[],
  isDamaged: (version: string) => boolean,
): Outcome[] {
  const moves = [...new Map(steps.map((step) => [step.name, step])).values()].map((step) => {
    requireRightTo(step.name, draft.author);
    const record = draft.functions.get(step.name);
    if (!record) throw unknownFunction(step.name);
    const target = rollbackTarget(record, step);
    if (isDamaged(target.version)) {
      throw new UdfError(
        'bad_module',
        `the bundle of version ${target.version} of '${step.name}' is damaged: ` +
          'register that code again, or choose another version with --to',
      );
    }
    return { record, target };
  });
  const outcomes = moves.map(({ record, target }) =>
    target === record.active ? outcomeOf(record.name, target, target) : revertTo(draft, record, target),
  );
  const targets = moves.map(({ target }) => target);
  return [...outcomes, ...alignSettings(draft, targets)];
}

/** Leaves the functions without an active release. A rollback can still bring them back. */
export function unregister(draft: Draft, names: readonly string[], { ifExists = false } = {}): Outcome[] {
  const removed = new Set(names);
  const outcomes = [...removed].map((name) => {
    requireRightTo(name, draft.author);
    if (!ifExists && !draft.functions.get(name)?.active) throw unknownFunction(name);
    return replaceActive(draft, name, undefined);
  });
  for (const release of draft.releases.values()) {
    if (release.stagedAt && release.functions.some(({ name }) => removed.has(name))) {
      draft.setRelease({ ...release, stagedAt: undefined });
    }
  }
  return outcomes;
}
