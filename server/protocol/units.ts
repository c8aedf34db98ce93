// Sizes and durations in messages, written as the command line's flags take them.

/** For example `64MB`, in powers of 1,024 and with at most one decimal. */
export function formatBytes(bytes: number): string {
  const units = ['B', 'KB', 'MB', 'GB'];
  const power = Math.min(units.length - 1, Math.floor(Math.log2(Math.max(bytes, 1)) / 10));
  return `${Number((bytes / 1024 ** power).toFixed(1))}${units[power]}`;
}

/** For example `30s`, or `1500ms` where whole seconds would not be exact. */
export const formatDuration = (ms: number): string => (ms % 1000 === 0 ? `${ms / 1000}s` : `${ms}ms`);
