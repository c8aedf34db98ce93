// The paths and module names that the author's code spells out. All of these read minified code.

/** Calls whose first text is a path, even if it does not look like one. */
const PATH_ARGUMENT =
  /\b(?:(?:readFile|readdir|opendir|createReadStream|exists|access|l?stat|open|glob)(?:Sync)?\(|(?:join|resolve)\((?:[\w$.]+(?:\(\))?,)?)["'`]([^"'`\\\n\0]+)["'`]/g;
const WRITTEN_PATH =
  /\b(?:appendFile|writeFile|createWriteStream)(?:Sync)?\((?:(?:new URL|[\w$.]+)\((?:[\w$.]+,)?)?["'`]([^"'`\\\n]+)["'`]/g;

const captures = (code: string, pattern: RegExp): string[] =>
  Array.from(code.matchAll(pattern), ([, text]) => text);

/** With `join("data","zones.csv")` as one text. */
const withPartsJoined = (code: string): string => code.replaceAll('","', '/');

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

/** The texts that may be paths. Of one with a gap or a star, that is the folder before it. */
export function quotedPaths(code: string): string[] {
  const fixedPart = (text: string): string => text.replace(/[^/]*(\$\{|\*).*/, '');
  const looksLikePath = (text: string): boolean => /\/|\.\w+$/.test(text);
  return [
    ...[...quotedTexts(code)].map(fixedPart).filter(looksLikePath),
    ...captures(withPartsJoined(code), PATH_ARGUMENT).map(fixedPart),
  ].filter((text) => /[^./]/.test(text));
}

/** The names of files that the code writes and mentions nowhere else, such as a log that a run here left behind. */
export function namesOnlyWritten(code: string): Set<string> {
  const joined = withPartsJoined(code);
  const names = captures(joined, WRITTEN_PATH).map((text) => text.slice(text.lastIndexOf('/') + 1));
  const isOnlyWritten = (name: string): boolean =>
    joined.split(name).length - 1 === names.filter((one) => one === name).length;
  return new Set(names.filter(isOnlyWritten));
}
