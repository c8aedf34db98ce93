import { releaseKey, termsOf, type FunctionRecord, type State, type Term } from './state.js';

/** For each function, both of the versions it replaced and of those that rollbacks left. */
const ALWAYS_KEPT = 10;
const MOST_KEPT = 500;
/** How long a query may go on with the version that it was planned on. */
const GRACE_MS = 24 * 60 * 60 * 1000;
const HISTORY_ENTRIES = 5000;

/** Drops what is too old to keep. */
export function applyRetention(state: State, now: number): State {
  const isRecent = (time: string | undefined): boolean => !!time && now - Date.parse(time) < GRACE_MS;
  const trim = (terms: Term[]): Term[] =>
    terms
      .filter((term, index) => index >= terms.length - ALWAYS_KEPT || isRecent(term.until))
      .slice(-MOST_KEPT);

  const functions = state.functions
    .filter(({ active, earlier }) => active ?? isRecent(earlier.at(-1)?.until))
    .map((record): FunctionRecord => ({
      ...record,
      earlier: trim(record.earlier),
      undone: trim(record.undone),
    }));
  const inUse = new Set(functions.flatMap(termsOf).map(releaseKey));
  const releases = state.releases
    .map((release) => (isRecent(release.stagedAt) ? release : { ...release, stagedAt: undefined }))
    .filter((release) => release.stagedAt ?? inUse.has(releaseKey(release)));
  return { ...state, functions, releases, history: state.history.slice(-HISTORY_ENTRIES) };
}
