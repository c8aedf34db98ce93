import type { ChangeReport } from '../flight/admin/messages.js';
import type { Outcome } from '../registry/changes.js';
import { formatTable, print, printJson, printWarning } from './output.js';
import type { Answer } from './replicas.js';

function describeOutcome({ status, previousVersion }: Outcome): string {
  if (status === 'reconfigured') return 'settings changed';
  if (status === 'replaced') return `replaced ${previousVersion}`;
  return status === 'removed' ? `removed, was ${previousVersion}` : status;
}

/** Prints what a change did to each function on each server. */
export function printChanges(answers: readonly Answer<ChangeReport>[], json: boolean | undefined): void {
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

/** Names each function that stays on the version that its siblings left. */
export function warnOfLeftBehind(
  answers: readonly Answer<ChangeReport>[],
  advice: (name: string) => string,
): void {
  const left = new Map(
    answers.flatMap(({ value }) => value.leftBehind.map(({ name, version }) => [name, version] as const)),
  );
  for (const [name, version] of left) printWarning(`${name} stays on version ${version}: ${advice(name)}`);
}
