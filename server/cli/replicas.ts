// One command, several servers. Nothing changes on any until all have agreed to it.
import { randomUUID } from 'node:crypto';
import { hostname, userInfo } from 'node:os';
import { ask } from '../flight/admin/admin-client.js';
import { FlightError, type FlightClient } from '../flight/client.js';

export type Attempt<T> = { readonly client: FlightClient } & (
  { readonly ok: true; readonly value: T } | { readonly ok: false; readonly error: Error }
);

export interface Answer<T> {
  readonly client: FlightClient;
  readonly value: T;
}

/** Who runs this command, for the history, and an id that ties its changes on all servers together. */
export function signature(): { user: string; changeId: string } {
  let name = 'unknown';
  try {
    name = userInfo().username;
  } catch {
    // A container's user often has no entry in /etc/passwd.
  }
  return { user: `${name}@${hostname()}`.slice(0, 200), changeId: randomUUID() };
}

export function onEach<T>(
  clients: readonly FlightClient[],
  work: (client: FlightClient) => Promise<T>,
): Promise<Attempt<T>[]> {
  return Promise.all(
    clients.map((client) =>
      work(client).then(
        (value): Attempt<T> => ({ client, ok: true, value }),
        (error: unknown): Attempt<T> => ({ client, ok: false, error: error as Error }),
      ),
    ),
  );
}

async function describeHoldings(client: FlightClient, names: readonly string[]): Promise<string> {
  try {
    const { functions } = await ask(client, 'functions', {});
    const versions = new Map(functions.map(({ name, version }) => [name, version]));
    return names
      .map((name) => (versions.has(name) ? `${name} ${versions.get(name)}` : `no ${name}`))
      .join(', ');
  } catch {
    return '';
  }
}

/** What to say if a step does not succeed on every server. */
export interface Step {
  readonly summary: string;
  /** For a server where it succeeded. */
  readonly done: string;
  /** The functions whose active versions the message shows. */
  readonly names?: readonly string[];
  readonly remedy?: string;
}

export const NOTHING_CHANGED = 'not every server is ready, so no active function changed on any';
export const SERVERS_DIFFER = 'the change did not reach every server, so they may now differ';

/** Gives every server's answer, or fails with a line on each server. */
export async function requireAll<T>(attempts: readonly Attempt<T>[], step: Step): Promise<Answer<T>[]> {
  const answers = attempts.flatMap((attempt) => (attempt.ok ? attempt : []));
  if (answers.length === attempts.length) return answers;
  if (attempts.length === 1 && !attempts[0].ok) throw attempts[0].error;

  const { summary, done, names = [], remedy = 'Mend the cause, and run the same command again' } = step;
  const lines = await Promise.all(
    attempts.map(async (attempt) => {
      const isSilent = !attempt.ok && attempt.error instanceof FlightError && !attempt.error.failure;
      const holdings = isSilent || names.length === 0 ? '' : await describeHoldings(attempt.client, names);
      const status = attempt.ok ? done : `FAILED: ${attempt.error.message}`;
      return `  ${attempt.client.address}${holdings && ` (has ${holdings})`}: ${status}`;
    }),
  );
  throw new Error([`${summary}:`, ...lines, `${remedy}.`].join('\n'));
}
