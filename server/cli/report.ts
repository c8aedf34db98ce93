// How servers' answers are shown, where several commands show the same thing.
import type { ChangeReport, ListedFunction, Outcome } from '../protocol/index.js';
import type { ServerAnswer } from '../remote/index.js';
import { formatTable, print, printJson, printWarning } from './output.js';

/** What `--json` promises of a function. */
export function functionAsJson(listed: ListedFunction): object {
  const { name, kind, version, volatility, sqlSignature, signature, description, timeoutMs } = listed;
  return {
    name,
    kind,
    version,
    volatility,
    signature: sqlSignature,
    arrowSignature: signature,
    description,
    timeoutMs,
  };
}

/** A recorded time, to the second. */
export const formatRecordedTime = (time: string): string => time.replace(/\.\d+/, '');

function describeOutcome({ repaired, ...outcome }: Outcome): string {
  const { status, previousVersion } = outcome;
  if (repaired) return status === 'unchanged' ? 'repaired' : `${describeOutcome(outcome)}, repaired`;
  if (status === 'reconfigured') return 'settings changed';
  if (status === 'replaced') return `replaced ${previousVersion}`;
  return status === 'removed' ? `removed, was ${previousVersion}` : status;
}

/** Prints what a change did to each function on each server. */
export function printChanges(
  answers: readonly ServerAnswer<ChangeReport>[],
  json: boolean | undefined,
): void {
  const rows = answers.flatMap(({ client, value }) =>
    value.functions.map((one) => ({ server: client.address, ...one })),
  );
  if (json) return printJson(rows);
  const table = rows.map((row) => [
    ...(answers.length > 1 ? [row.server] : []),
    row.name,
    row.version ?? '-',
    describeOutcome(row),
  ]);
  print(rows.length > 0 ? formatTable(table) : 'no functions changed');
}

/** Names each function that stays on the version that the others of its module left. */
export function warnOfLeftBehind(
  answers: readonly ServerAnswer<ChangeReport>[],
  advice: (name: string) => string,
): void {
  const left = new Map(
    answers.flatMap(({ value }) => value.leftBehind.map(({ name, version }) => [name, version] as const)),
  );
  for (const [name, version] of left) printWarning(`${name} stays on version ${version}: ${advice(name)}`);
}
