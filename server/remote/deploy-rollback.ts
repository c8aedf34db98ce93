// Rolling back on several servers. Each server's step is planned from where all of them stand, so that a
// rollback that reached only some is finished, not repeated.
import type { ChangeReport, LastChange, RollbackStep } from '../protocol/index.js';
import { ask } from './admin.js';
import type { FlightClient } from './client.js';
import {
  NOTHING_CHANGED,
  SERVERS_DIFFER,
  newChangeOrigin,
  requireAll,
  tryOnEach,
  type ServerAnswer,
} from './deploy-replicas.js';

/** Where one function stands on one server. */
export interface ReplicaVersions {
  readonly server: string;
  readonly active?: string;
  readonly previous?: string;
  readonly lastChange?: LastChange;
}

/** What to ask of each server, to roll one function back. */
export interface RollbackPlan {
  /** One for each server, in order. */
  readonly steps: readonly RollbackStep[];
  /** The version that all end on. */
  readonly target?: string;
  /** Of the rollback that is being finished. */
  readonly changeId?: string;
}

/** Whether `ahead` has made a rollback that `behind` has yet to make. */
function isAheadOf(ahead: ReplicaVersions, behind: ReplicaVersions): boolean {
  const [made, last] = [ahead.lastChange, behind.lastChange];
  if (made?.action !== 'rollback' || made.id === last?.id || made.from !== behind.active) return false;
  if (behind.previous !== ahead.active) return false;
  // After a rollback of the settings alone, the versions cannot tell the two apart.
  return ahead.active !== behind.active || last?.action !== 'rollback' || last.id === made.after;
}

/** Decides which servers go back and which stay. Throws if they disagree on what came before. */
export function planRollback(name: string, replicas: readonly ReplicaVersions[]): RollbackPlan {
  const plan = (
    target: string | undefined,
    goesBack: (replica: ReplicaVersions) => boolean,
  ): RollbackPlan => ({
    target,
    steps: replicas.map((one) => ({
      name,
      to: goesBack(one) ? undefined : target,
      ifLastChange: one.lastChange?.id,
    })),
  });

  const leaders = replicas.filter((one) => replicas.some((other) => isAheadOf(one, other)));
  const leader = leaders.at(0);
  if (leader && replicas.every((one) => one.active === leader.active || isAheadOf(leader, one))) {
    if (leaders.every(({ active }) => active === leader.active)) {
      return { ...plan(leader.active, (one) => isAheadOf(leader, one)), changeId: leader.lastChange?.id };
    }
  }

  const [first] = replicas;
  if (replicas.every(({ previous }) => previous === first.previous)) return plan(first.previous, () => true);

  // A registration that reached only some servers is taken back on those.
  const shared = [...new Set(replicas.map(({ active }) => active))].filter(
    (version) =>
      version && replicas.every(({ active, previous }) => active === version || previous === version),
  );
  if (shared.length === 1 && replicas.some(({ active }) => active !== shared[0])) {
    return plan(shared[0], ({ active }) => active !== shared[0]);
  }

  const lines = replicas.map(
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

async function fetchReplicaVersions(client: FlightClient, name: string): Promise<ReplicaVersions> {
  const { versions, lastChange } = await ask(client, 'versions', { name });
  const [active, previous] = ['active', 'previous'].map((wanted) =>
    versions.find(({ status }) => status === wanted),
  );
  return { server: client.address, active: active?.version, previous: previous?.version, lastChange };
}

/** Returns functions to their previous versions, or to the version `to`, once every server has agreed to it. */
export async function rollBackOnAll(
  clients: readonly FlightClient[],
  names: string[],
  to?: string,
): Promise<ServerAnswer<ChangeReport>[]> {
  const ready = { summary: NOTHING_CHANGED, done: 'ready', names };
  const plans: RollbackPlan[] = [];
  for (const name of names) {
    if (to !== undefined || clients.length === 1) {
      plans.push({ target: to, steps: clients.map(() => ({ name, to })) });
    } else {
      const answers = await requireAll(
        await tryOnEach(clients, (client) => fetchReplicaVersions(client, name)),
        ready,
      );
      plans.push(
        planRollback(
          name,
          answers.map(({ value }) => value),
        ),
      );
    }
  }

  const { user, changeId } = newChangeOrigin();
  const origin = { user, changeId: plans.find((plan) => plan.changeId)?.changeId ?? changeId };
  const send = (dryRun: boolean) =>
    tryOnEach(clients, (client) => {
      const functions = plans.map(({ steps }) => steps[clients.indexOf(client)]);
      return ask(client, 'rollback', { functions, dryRun, ...origin });
    });
  if (clients.length > 1) await requireAll(await send(true), ready);

  // If only an answer was lost, all have gone back, and the same command would go back once more.
  const exact = plans.map(({ target }, index) => `\`flight-udf rollback ${names[index]} --to ${target}\``);
  const remedy =
    'While they differ, the same command finishes this rollback. ' +
    `If a server gave no answer, ${exact.join(' and ')} is safe whatever it did`;
  return requireAll(await send(false), { summary: SERVERS_DIFFER, done: 'rolled back', names, remedy });
}
