// One change to the registry, from its author's rights to what is kept afterwards.
import { randomUUID } from 'node:crypto';
import { UdfError } from '../protocol/index.js';
import type {
  Activation,
  FunctionRecord,
  HistoryEntry,
  LastChange,
  Release,
  ReleaseId,
  TokenRecord,
} from '../protocol/index.js';
import { activationsOf, releaseKey, type RegistryState } from './state.js';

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

/** Throws `permission_denied` unless the author's token covers this function name. */
export function requireRightTo(name: string, { by, prefix }: Author): void {
  if (name.startsWith(prefix)) return;
  throw new UdfError(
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
    readonly base: RegistryState,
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

  /** An activation of the release that starts with this change. */
  beginActivation({ version, settingsId }: ReleaseId): Activation {
    return { version, settingsId, by: this.author.by, since: this.now };
  }

  /** The function's current activation, ended by this change: a list of one, or none. */
  endActivation(record: FunctionRecord | undefined): Activation[] {
    return record?.active ? [{ ...record.active, until: this.now }] : [];
  }

  /**
   * Every change of a name passes here, so none escapes the check of the token's prefix. `lastChange` is for
   * a record that comes from another server.
   */
  setFunction(
    name: string,
    activations: Pick<FunctionRecord, 'active' | 'earlier' | 'undone'>,
    lastChange?: LastChange,
  ): void {
    requireRightTo(name, this.author);
    const before = this.functions.get(name);
    const from = before?.active?.version;
    lastChange ??= { id: this.#changeId, action: this.action, after: before?.lastChange.id, from };
    const { active, earlier, undone } = activations;
    this.functions.set(name, { name, active, earlier, undone, lastChange });
    this.#changed.set(name, { name, from, to: active?.version });
    this.#isDirty = true;
  }

  /** Adds a release, or replaces the one with its id. */
  setRelease(release: Release): void {
    this.releases.set(releaseKey(release), release);
    this.#isDirty = true;
  }

  /** Adds or replaces a token, or with `undefined` removes it. */
  setToken(name: string, token: TokenRecord | undefined): void {
    if (token) this.tokens.set(name, token);
    else this.tokens.delete(name);
    this.#changedToken = this.#changedToken === undefined ? name : `${this.#changedToken}, ${name}`;
    this.#isDirty = true;
  }

  /** The new state and its line of history, or nothing if nothing changed. */
  finish(): { state: RegistryState; entry?: HistoryEntry } | undefined {
    if (!this.#isDirty) return undefined;
    const { by, user, peer } = this.author;
    const functions = [...this.#changed.values()];
    const entry =
      functions.length > 0 || this.#changedToken !== undefined
        ? { at: this.now, by, user, peer, action: this.action, functions, token: this.#changedToken }
        : undefined;
    const state: RegistryState = {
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

/** For each function, both of the versions it replaced and of those that rollbacks left. */
const ALWAYS_KEPT = 10;
const MOST_KEPT = 500;
/** How long a query may go on with the version that it was planned on. */
const GRACE_MS = 24 * 60 * 60 * 1000;
const HISTORY_ENTRIES = 5000;

/** Drops the releases, unregistered functions and history that are too old to keep at the time `now`. */
export function applyRetention(state: RegistryState, now: number): RegistryState {
  const isRecent = (time: string | undefined): boolean => !!time && now - Date.parse(time) < GRACE_MS;
  const trim = (activations: readonly Activation[]): Activation[] =>
    activations
      .filter((activation, index) => index >= activations.length - ALWAYS_KEPT || isRecent(activation.until))
      .slice(-MOST_KEPT);

  const functions = state.functions
    .filter(({ active, earlier }) => active ?? isRecent(earlier.at(-1)?.until))
    .map((record): FunctionRecord => ({
      ...record,
      earlier: trim(record.earlier),
      undone: trim(record.undone),
    }));
  const inUse = new Set(functions.flatMap(activationsOf).map(releaseKey));
  const releases = state.releases
    .map((release) => (isRecent(release.stagedAt) ? release : { ...release, stagedAt: undefined }))
    .filter((release) => release.stagedAt ?? inUse.has(releaseKey(release)));
  return { ...state, functions, releases, history: state.history.slice(-HISTORY_ENTRIES) };
}
