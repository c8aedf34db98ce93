// Sending one request to several servers, and saying where each stands if some fail.
import { randomUUID } from 'node:crypto';
import { hostname, userInfo } from 'node:os';
import { ask } from './admin.js';
import { gotNoAnswer, type FlightClient } from './client.js';

/** One server's answer to a request, or its error. */
export type ServerAttempt<T> = { readonly client: FlightClient } & (
  { readonly ok: true; readonly value: T } | { readonly ok: false; readonly error: Error }
);

/** One server's answer to a request. */
export interface ServerAnswer<T> {
  readonly client: FlightClient;
  readonly value: T;
}

/** Who runs this command, for the history, and an id that ties its changes on all servers together. */
export function newChangeOrigin(): { user: string; changeId: string } {
  let name = 'unknown';
  try {
    name = userInfo().username;
  } catch {
    // A container's user often has no entry in /etc/passwd.
  }
  return { user: `${name}@${hostname()}`.slice(0, 200), changeId: randomUUID() };
}

/** Runs `work` on all the servers at once. It never rejects: a failure is that server's result. */
export function tryOnEach<T>(
  clients: readonly FlightClient[],
  work: (client: FlightClient) => Promise<T>,
): Promise<ServerAttempt<T>[]> {
  return Promise.all(
    clients.map((client) =>
      work(client).then(
        (value): ServerAttempt<T> => ({ client, ok: true, value }),
        (error: unknown): ServerAttempt<T> => ({ client, ok: false, error: error as Error }),
      ),
    ),
  );
}

async function describeActiveVersions(client: FlightClient, names: readonly string[]): Promise<string> {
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

/** What to say if a request does not succeed on every server. */
interface FailureWording {
  readonly summary: string;
  /** For a server where it succeeded. */
  readonly done: string;
  /** The functions whose active versions the message shows. */
  readonly names?: readonly string[];
  readonly remedy?: string;
}

/** The summary of a failure in the round that only checks. */
export const NOTHING_CHANGED = 'not every server is ready, so no active function changed on any';
/** The summary of a failure in the round that makes the change. */
export const SERVERS_DIFFER = 'the change did not reach every server, so they may now differ';

/** Gives every server's answer, or fails with a line on each server. */
export async function requireAll<T>(
  attempts: readonly ServerAttempt<T>[],
  wording: FailureWording,
): Promise<ServerAnswer<T>[]> {
  const answers = attempts.flatMap((attempt) => (attempt.ok ? attempt : []));
  if (answers.length === attempts.length) return answers;
  if (attempts.length === 1 && !attempts[0].ok) throw attempts[0].error;

  const { summary, done, names = [], remedy = 'Mend the cause, and run the same command again' } = wording;
  const lines = await Promise.all(
    attempts.map(async (attempt) => {
      const isSilent = !attempt.ok && gotNoAnswer(attempt.error);
      const activeVersions =
        isSilent || names.length === 0 ? '' : await describeActiveVersions(attempt.client, names);
      const status = attempt.ok ? done : `FAILED: ${attempt.error.message}`;
      return `  ${attempt.client.address}${activeVersions && ` (has ${activeVersions})`}: ${status}`;
    }),
  );
  throw new Error([`${summary}:`, ...lines, `${remedy}.`].join('\n'));
}
