// Versions share their files, whose mode therefore forbids writing. Root may write to any file, so a server that
// runs as root starts the workers of such versions without that one privilege.
import { spawnSync } from 'node:child_process';

const SETPRIV = ['/usr/bin/setpriv', '--bounding-set=-dac_override', '--inh-caps=-dac_override'];

let prefix: readonly string[] | undefined;

/**
 * The words to put before a worker's command. There are none if they are not needed, if `setpriv` is missing or not
 * allowed, or if the worker could then no longer read the paths that it needs.
 */
export function withoutWritePrivilege(neededPaths: readonly string[]): readonly string[] {
  if (process.platform !== 'linux' || process.geteuid?.() !== 0) return [];
  const [program, ...flags] = SETPRIV;
  const probe = [
    ...flags,
    '/bin/sh',
    '-c',
    'for path; do test -r "$path" || exit 1; done',
    'sh',
    ...neededPaths,
  ];
  return (prefix ??= spawnSync(program, probe, { stdio: 'ignore', env: {} }).status === 0 ? SETPRIV : []);
}
