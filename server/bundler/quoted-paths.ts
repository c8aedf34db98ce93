// The paths and module names that the author's code spells out. All of these read minified code.
import { isAbsolute } from 'node:path';

/** Calls whose first text is a path, even if it does not look like one. */
const READ_PATH =
  /\b(?:readFile|readdir|opendir|createReadStream|exists|access|l?stat|glob)(?:Sync)?\(["'`]([^"'`\\\n\0]+)["'`]/g;
/** Arrays have a `join` too, and promises a `resolve`. */
const JOINED_PATH =
  /(?:(?<![\w$.])|[pP]ath\w*\.)(?:join|resolve)\((?:[\w$.]+(?:\(\))?,)?["'`]([^"'`\\\n\0]+)["'`]/g;
const WRITTEN_PATH =
  /\b(?:appendFile|writeFile|createWriteStream)(?:Sync)?\((?:(?:new URL|[\w$.]+)\((?:[\w$.]+,)?)?["'`]([^"'`\\\n]+)["'`]/g;

const captures = (code: string, pattern: RegExp): string[] =>
  Array.from(code.matchAll(pattern), ([, text]) => text);

/** With `join("data","zones.csv")` as one text. */
const withPartsJoined = (code: string): string => code.replaceAll('","', '/');

const TEXT_CONSTANT = /(?<![\w$.])([\w$]+)="([^"\\\n$]{1,500})"(?=[,;])/g;
const NAME_STARTING_PATH = /(?<=\()([\w$]+)(?=[,)+])|(?<=\(`)\$\{([\w$]+)\}/g;

/** With `DIR="data"`, `join(DIR,name)` as `join("data",name)`, and likewise at the start of a template. */
function withConstantsSpelled(code: string): string {
  const texts = new Map(Array.from(code.matchAll(TEXT_CONSTANT), ([, name, text]) => [name, text]));
  return code.replace(NAME_STARTING_PATH, (whole, argument?: string, inTemplate?: string) => {
    const text = texts.get(argument ?? inTemplate ?? '');
    return text === undefined ? whole : argument ? `"${text}"` : text;
  });
}

/** Every short piece of text between quotes, but for those that an import or a `require` names outright. */
export function quotedTexts(code: string): Set<string> {
  const quoted = /(?<!\b(?:from|import|import\(|require\())["'`](?=([^"'`\\\n\0]{1,500})["'`])/g;
  return new Set([...captures(code, quoted), ...captures(withPartsJoined(code), quoted)]);
}

/** The texts that may name a module, or be the start of such a name, as in import(`dayjs/locale/${name}.js`). */
export function quotedModules(code: string): string[] {
  return [
    ...quotedTexts(code),
    ...captures(code, /\b(?:import|require)\(["'`]([^"'`$\\\n]+)(?:\$\{|["']\+)/g),
  ];
}

/** A text that may be a relative path. Of one with a gap or a star, it is the folder before that. */
export interface QuotedPath {
  readonly text: string;
  /** Whether it is so plainly a path that a whole folder may ship for it. */
  readonly isPlain: boolean;
}

/** The texts that the code may open as paths. */
export function quotedPaths(code: string): QuotedPath[] {
  const reading = withConstantsSpelled(code).replace(WRITTEN_PATH, '');
  const fixedPart = (text: string): string => text.replace(/[^/]*(\$\{|\*).*/, '');
  const joined = /["'](node:)?path["']/.test(code) ? captures(withPartsJoined(reading), JOINED_PATH) : [];
  const mentioned = [...quotedTexts(reading)].map(fixedPart).filter((text) => /\/|\.\w+$/.test(text));
  return [
    ...[...captures(reading, READ_PATH), ...joined].map((text) => ({ text: fixedPart(text), isPlain: true })),
    ...mentioned.map((text) => ({ text, isPlain: /^(\.\.?|node_modules)\//.test(text) })),
  ].filter(({ text }) => /[^./]/.test(text) && !isAbsolute(text));
}

/** The names of files that the code writes and mentions nowhere else, such as a log that a run here left behind. */
export function namesOnlyWritten(code: string): Set<string> {
  const joined = withPartsJoined(code);
  const names = captures(joined, WRITTEN_PATH).map((text) => text.slice(text.lastIndexOf('/') + 1));
  const isOnlyWritten = (name: string): boolean =>
    joined.split(name).length - 1 === names.filter((one) => one === name).length;
  return new Set(names.filter(isOnlyWritten));
}
