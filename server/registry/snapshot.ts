// Taking over another server's functions and tokens, for `flight-udf sync`.
import { isDeepStrictEqual } from 'node:util';
import type { Activation, Outcome, ReleaseId, Snapshot } from '../protocol/index.js';
import { alignSettings, outcomeOf, unregister } from './changes.js';
import type { Draft } from './draft.js';
import { settingsIdOf } from './settings.js';
import { activationsOf, releaseKey } from './state.js';

/** Gives another server's snapshot this server's settings ids. */
export function withLocalSettingsIds(snapshot: Snapshot, salt: string): Snapshot {
  const ids = new Map(
    snapshot.releases.map((release) => [releaseKey(release), settingsIdOf(release.env, salt)]),
  );
  const rename = <T extends ReleaseId>(item: T): T => ({ ...item, settingsId: ids.get(releaseKey(item)) });
  return {
    ...snapshot,
    releases: snapshot.releases.map(rename),
    functions: snapshot.functions.map((record) => ({
      ...record,
      active: record.active && rename(record.active),
      earlier: record.earlier.map(rename),
      undone: record.undone.map(rename),
    })),
  };
}

const keysOf = (activations: readonly (Activation | undefined)[]): unknown[] =>
  activations.map((activation) => activation && releaseKey(activation));

/**
 * Takes over the functions and tokens of a snapshot that has passed `withLocalSettingsIds`. With `prune`, it also
 * removes those that the snapshot lacks.
 */
export function applySnapshot(draft: Draft, snapshot: Snapshot, { prune }: { prune: boolean }): Outcome[] {
  for (const release of snapshot.releases) {
    if (!draft.releases.has(releaseKey(release))) draft.setRelease(release);
  }
  const outcomes = snapshot.functions.flatMap((theirs) => {
    const ours = draft.functions.get(theirs.name);
    const isInSync =
      ours &&
      isDeepStrictEqual(keysOf([...ours.earlier, ours.active]), keysOf([...theirs.earlier, theirs.active]));
    if (!isInSync) {
      // Queries may be running on versions that only this server has.
      const known = new Set(keysOf(activationsOf(theirs)));
      const own = ours ? [...ours.undone, ...ours.earlier, ...draft.endActivation(ours)] : [];
      const undone = [...theirs.undone, ...own.filter((activation) => !known.has(releaseKey(activation)))];
      draft.setFunction(theirs.name, { ...theirs, undone }, theirs.lastChange);
    }
    return (ours?.active ?? theirs.active) ? outcomeOf(theirs.name, ours?.active, theirs.active) : [];
  });
  for (const token of snapshot.tokens) {
    if (!isDeepStrictEqual(draft.tokens.get(token.name), token)) draft.setToken(token.name, token);
  }

  if (prune) {
    const tokenNames = new Set(snapshot.tokens.map(({ name }) => name));
    for (const name of [...draft.tokens.keys()]) if (!tokenNames.has(name)) draft.setToken(name, undefined);
    const names = new Set(snapshot.functions.map(({ name }) => name));
    const extra = [...draft.functions.values()].flatMap(({ name, active }) =>
      active && !names.has(name) ? name : [],
    );
    outcomes.push(...unregister(draft, extra));
  }
  const inForce = snapshot.functions.flatMap(({ active }) => active ?? []);
  return [...outcomes, ...alignSettings(draft, inForce)];
}
