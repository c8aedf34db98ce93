import { randomUUID } from 'node:crypto';
import { RegistryError } from './registry-error.js';
import { applyRetention } from './retention.js';
import { releaseKey } from './state.js';
import type { FunctionRecord, HistoryEntry, Release, ReleaseId, State, Term, TokenRecord } from './state.js';

/** Who makes a change. */
export interface Author {
  /** The name of the token. */
  readonly by: string;
  /** The start of every name that the token may change; empty for the admin token. */
  readonly prefix: string;
  /** Who the client says it is. */
  readonly user?: string;
  readonly peer?: string;
  /** The same on every server that one command changes. */
  readonly changeId?: string;
}

export function requireRightTo(name: string, { by, prefix }: Author): void {
  if (name.startsWith(prefix)) return;
  throw new RegistryError(
    'permission_denied',
    `permission denied for '${name}': the token '${by}' covers only names that start with '${prefix}'`,
  );
}

/** The next state, while one change is made to it. Throwing it away leaves the registry as it was. */
export class Draft {
  readonly functions: Map<string, FunctionRecord>;
  readonly releases: Map<string, Release>;
  readonly tokens: Map<string, TokenRecord>;
  readonly now: string;
  readonly #changeId: string;
  readonly #changed = new Map<string, HistoryEntry['functions'][number]>();
  #changedToken: string | undefined;
  #isDirty = false;

  constructor(
    readonly base: State,
    readonly action: string,
    readonly author: Author,
    now = new Date(),
  ) {
    this.functions = new Map(base.functions.map((record) => [record.name, record]));
    this.releases = new Map(base.releases.map((release) => [releaseKey(release), release]));
    this.tokens = new Map(base.tokens.map((token) => [token.name, token]));
    this.now = now.toISOString();
    this.#changeId = author.changeId ?? randomUUID();
  }

  begin({ version, settingsId }: ReleaseId): Term {
    return { version, settingsId, by: this.author.by, since: this.now };
  }

  /** The active term of a name as it is once ended: none, or one. */
  end(record: FunctionRecord | undefined): Term[] {
    return record?.active ? [{ ...record.active, until: this.now }] : [];
  }

  /**
   * Every change of a name passes here, so none escapes the check of the token's prefix. `lastChange` is for
   * a record that comes from another server.
   */
  setFunction(
    name: string,
    terms: Pick<FunctionRecord, 'active' | 'earlier' | 'undone'>,
    lastChange?: FunctionRecord['lastChange'],
  ): void {
    requireRightTo(name, this.author);
    const before = this.functions.get(name);
    const from = before?.active?.version;
    lastChange ??= { id: this.#changeId, action: this.action, after: before?.lastChange.id, from };
    const { active, earlier, undone } = terms;
    this.functions.set(name, { name, active, earlier, undone, lastChange });
    this.#changed.set(name, { name, from, to: active?.version });
    this.#isDirty = true;
  }

  setRelease(release: Release): void {
    this.releases.set(releaseKey(release), release);
    this.#isDirty = true;
  }

  setToken(name: string, token: TokenRecord | undefined): void {
    if (token) this.tokens.set(name, token);
    else this.tokens.delete(name);
    this.#changedToken = this.#changedToken === undefined ? name : `${this.#changedToken}, ${name}`;
    this.#isDirty = true;
  }

  /** The new state and its line of history, or nothing if nothing changed. */
  finish(): { state: State; entry?: HistoryEntry } | undefined {
    if (!this.#isDirty) return undefined;
    const { by, user, peer } = this.author;
    const functions = [...this.#changed.values()];
    const entry =
      functions.length > 0 || this.#changedToken !== undefined
        ? { at: this.now, by, user, peer, action: this.action, functions, token: this.#changedToken }
        : undefined;
    const state: State = {
      ...this.base,
      revision: this.base.revision + 1,
      functions: [...this.functions.values()],
      releases: [...this.releases.values()],
      tokens: [...this.tokens.values()],
      history: entry ? [...this.base.history, entry] : this.base.history,
    };
    return { state: applyRetention(state, Date.parse(this.now)), entry };
  }
}
