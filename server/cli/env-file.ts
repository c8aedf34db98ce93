// Settings from --env-file and --env. dotenv and Node's parser would silently skip a line that they cannot read.
// Errors here give the line's number and never its text.
import { readTextFile } from '../protocol/index.js';
import { SETTING_NAME } from '../registry/settings.js';

const BLANK = /[^\S\n]*(?:#[^\n]*)?(?:\n|$)/y;
const NAME = /[^\S\n]*(?:export[ \t]+)?([^\s=]+)[^\S\n]*=([^\S\n]*)/y;
const QUOTED = /"((?:[^"\\]|\\[^])*)"|'([^']*)'|`([^`]*)`/y;
const REST_OF_LINE = /[^\n]*/y;
const ESCAPES: Record<string, string | undefined> = { n: '\n', r: '\r', t: '\t', '"': '"', '\\': '\\' };
const MAX_FILE_LENGTH = 1024 * 1024;

/** The NAME=VALUE entries of an env file, in order. `path` is for errors. */
export function parseEnvFile(contents: string, path: string): [name: string, value: string][] {
  if (contents.length > MAX_FILE_LENGTH) throw new Error(`${path}: the file is over the limit of 1 MiB`);
  const text = contents.replace(/\r\n?/g, '\n');
  let position = 0;
  const take = (pattern: RegExp): (string | undefined)[] | undefined => {
    pattern.lastIndex = position;
    const match = pattern.exec(text) ?? undefined;
    if (match) position = pattern.lastIndex;
    return match;
  };
  const fault = (problem: string): Error =>
    new Error(`${path}:${text.slice(0, position).split('\n').length}: ${problem}`);

  function takeValue(spaceBefore: string): string {
    if (!/["'`]/.test(text.charAt(position))) {
      const line = spaceBefore + (take(REST_OF_LINE)?.[0] ?? '');
      return line.split(/\s#/, 1)[0].trim();
    }
    const quoted = take(QUOTED);
    if (!quoted) throw fault('the quote that opens this value is never closed');
    if (!take(BLANK))
      throw fault('text follows the closing quote; put the whole value in one pair of quotes');
    const [, double, single, backtick] = quoted;
    return (
      double?.replace(/\\([^])/g, (whole, letter: string) => ESCAPES[letter] ?? whole) ??
      single ??
      backtick ??
      ''
    );
  }

  const entries: [string, string][] = [];
  while (position < text.length) {
    if (take(BLANK)) continue;
    const [, name = '', space = ''] = take(NAME) ?? [];
    if (!SETTING_NAME.test(name)) throw fault('expected NAME=VALUE, or a comment that starts with #');
    entries.push([name, takeValue(space)]);
  }
  return entries;
}

function parseEnvFlag(text: string): [string, string] {
  const [name] = text.split('=', 1);
  if (!SETTING_NAME.test(name))
    throw new Error('--env takes NAME=VALUE, or NAME to pass on a variable of this shell');
  if (name !== text) return [name, text.slice(name.length + 1)];
  const inherited = Object.hasOwn(process.env, name) ? process.env[name] : undefined;
  if (inherited === undefined)
    throw new Error(`--env ${name} has no '=VALUE', and this shell has no such variable`);
  return [name, inherited];
}

/** The settings that env files and `--env` flags give. Later files override earlier ones, and flags override files. */
export function readSettings(files: readonly string[], flags: readonly string[]): Record<string, string> {
  return Object.fromEntries([
    ...files.flatMap((path) => parseEnvFile(readTextFile(path), path)),
    ...flags.map(parseEnvFlag),
  ]);
}
