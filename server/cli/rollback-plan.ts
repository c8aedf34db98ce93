// Decides where each server goes, so that a rollback that reached only some is finished, not repeated.
import type { Answers } from '../flight/admin/messages.js';
import type { RollbackStep } from '../registry/changes.js';

/** Where one function stands on one server. */
export interface Standing {
  readonly server: string;
  readonly active?: string;
  readonly previous?: string;
  readonly lastChange?: Answers['versions']['lastChange'];
}

export interface RollbackPlan {
  /** One for each server, in order. */
  readonly steps: readonly RollbackStep[];
  /** The version that all end on. */
  readonly target?: string;
  /** Of the rollback that is being finished. */
  readonly changeId?: string;
}

/** Whether `ahead` has made a rollback that `behind` has yet to make. */
function isAheadOf(ahead: Standing, behind: Standing): boolean {
  const [made, last] = [ahead.lastChange, behind.lastChange];
  if (made?.action !== 'rollback' || made.id === last?.id || made.from !== behind.active) return false;
  if (behind.previous !== ahead.active) return false;
  // After a rollback of the settings alone, the versions cannot tell the two apart.
  return ahead.active !== behind.active || last?.action !== 'rollback' || last.id === made.after;
}

export function planRollback(name: string, standings: readonly Standing[]): RollbackPlan {
  const plan = (target: string | undefined, goesBack: (standing: Standing) => boolean): RollbackPlan => ({
    target,
    steps: standings.map((one) => ({
      name,
      to: goesBack(one) ? undefined : target,
      ifLastChange: one.lastChange?.id,
    })),
  });

  const leaders = standings.filter((one) => standings.some((other) => isAheadOf(one, other)));
  const leader = leaders.at(0);
  if (leader && standings.every((one) => one.active === leader.active || isAheadOf(leader, one))) {
    if (leaders.every(({ active }) => active === leader.active)) {
      return { ...plan(leader.active, (one) => isAheadOf(leader, one)), changeId: leader.lastChange?.id };
    }
  }

  const [first] = standings;
  if (standings.every(({ previous }) => previous === first.previous)) return plan(first.previous, () => true);

  // A registration that reached only some servers is taken back on those.
  const shared = [...new Set(standings.map(({ active }) => active))].filter(
    (version) =>
      version && standings.every(({ active, previous }) => active === version || previous === version),
  );
  if (shared.length === 1 && standings.some(({ active }) => active !== shared[0])) {
    return plan(shared[0], ({ active }) => active !== shared[0]);
  }

  const lines = standings.map(
    ({ server, active, previous }) =>
      `  ${server} has ${active ?? 'none'}, and before it ${previous ?? 'none'}`,
  );
  throw new Error(
    [
      `the servers disagree on what came before '${name}', so nothing changed:`,
      ...lines,
      'Choose a version with --to, or level them with `flight-udf sync`.',
    ].join('\n'),
  );
}
