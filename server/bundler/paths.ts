// Questions about absolute paths on the author's machine.
import { statSync, type Stats } from 'node:fs';
import { dirname, relative, sep } from 'node:path';

/** Whether `path` is `folder` or lies below it. */
export const isWithin = (folder: string, path: string): boolean =>
  path === folder || path.startsWith(folder.endsWith(sep) ? folder : folder + sep);

/** The folder and those above it, nearest first. */
export function ancestorsOf(folder: string): string[] {
  return dirname(folder) === folder ? [folder] : [folder, ...ancestorsOf(dirname(folder))];
}

/** The deepest folder that holds `folder` and all the paths. */
export function commonFolder(folder: string, paths: Iterable<string>): string {
  let common = folder;
  for (const path of paths)
    while (!isWithin(common, path) && dirname(common) !== common) common = dirname(common);
  return common;
}

/** As `relative`, with `/` between the parts, and `.` for the folder itself. */
export const slashedRelative = (from: string, to: string): string =>
  relative(from, to).replaceAll(sep, '/') || '.';

/** Follows links. Any text may be asked about: what is no path has no stats. */
export function statsOf(path: string): Stats | undefined {
  try {
    return statSync(path, { throwIfNoEntry: false });
  } catch {
    return undefined;
  }
}

/** A path for a message: from the present folder if it lies below that. */
export function shortPath(path: string): string {
  return isWithin(process.cwd(), path) ? relative('.', path) || '.' : path;
}
