// What a source file may do that an import graph does not show. The tests are on its text, so they err on one side:
// a word in a comment can make more files ship, but never fewer.

/** It asks where it lies on disk. */
export const usesOwnLocation = (code: string): boolean =>
  /\b(__dirname|__filename|import\.meta|require\.(resolve|main)|module\.(filename|paths?|require))\b/.test(
    code,
  );

const LITERAL = String.raw`\s*(/\*.*?\*/\s*)?("[^"\n]*"|'[^'\n]*'|\x60[^\x60\n$]*\x60)\s*[,)]`;
const COMPUTED_LOAD = new RegExp(
  [
    String.raw`(?<![\w$.])(require|import)\((?!${LITERAL}|\))`,
    String.raw`[=(,:?&|]\s*require\s*[;,):|]`,
    String.raw`\beval\(\s*["'\x60]require`,
    String.raw`\b(require\.resolve|import\.meta\.resolve|module\.require|createRequire|dlopen|__non_webpack_require__)\b`,
  ].join('|'),
);

/** It names a module or an add-on in a way that only the running code can follow. */
export const loadsByComputedName = (code: string): boolean => COMPUTED_LOAD.test(code);

/** It can run a file in another thread or process. */
export const startsPrograms = (code: string): boolean =>
  /["'](node:)?(worker_threads|child_process)["']/.test(code);

/** It may be the file that its own threads or child processes run. */
export const runsItself = (code: string): boolean =>
  startsPrograms(code) &&
  /\b(__filename|import\.meta\.(url|filename))\b/.test(code) &&
  /\b(isMainThread|parentPort|process\.(send|argv))\b/.test(code);

/** It reads the list of the files beside it. */
export const listsOwnFolder = (minifiedCode: string): boolean =>
  /\breaddir(Sync)?\((__dirname|import\.meta\.dirname|new URL\("\.\/?",import\.meta\.url\))[,)]/.test(
    minifiedCode,
  );

/** It can open a file by a path. */
export const opensFiles = (code: string): boolean =>
  /["'](node:)?(fs|fs\/promises|wasi)["']|["']node:sqlite["']|\b(dlopen|loadEnvFile)\b/.test(code) ||
  startsPrograms(code);

/** It loads an add-on, or hands that job to a package that finds its caller by the stack. */
export const loadsAddOn = (code: string): boolean =>
  /\.node["'`]|["'](bindings|node-gyp-build[\w-]*|(@mapbox\/)?node-pre-gyp)["']/.test(code);

/** It begins with "use strict". A bundle is an ES module, in which other CommonJS code may behave differently. */
export function isStrict(code: string): boolean {
  const filler = /\s+|(\/\/|#!).*|\/\*[^]*?\*\//y;
  let start = 0;
  while (filler.test(code)) start = filler.lastIndex;
  return /^(["'])use strict\1/.test(code.slice(start, start + 12));
}

/** It reads the list of some folder's files. */
export const listsFolders = (code: string): boolean => /\b(readdir|opendir|glob)(Sync)?\(/.test(code);
