// Keeps the names of classes, at little or no cost to a row.
//
// esbuild renames classes, and its `keepNames` gives them their names back through a helper. But the helper also runs
// for every inner function each time that it is created, which in a row function costs more than the row. So a
// bundle's footer replaces it with one that renames only classes once the module has loaded.

const CLASS_NAME =
  /\bclass\s+(?!extends\b)([\p{ID_Continue}$]+)|(?<![\p{ID_Continue}$])([\p{ID_Continue}$]+)\s*[=:]\s*class\b/gu;
/** Where V8 inlines comparisons of constants, they cost nothing. Any other test costs a few nanoseconds. */
const MAX_NAMES_COMPARED = 24;

/** A superset of the names of the classes in the sources. */
export function classNamesIn(texts: readonly string[]): string[] {
  const matches = texts.flatMap((text) => (text.includes('class') ? [...text.matchAll(CLASS_NAME)] : []));
  return [...new Set(matches.map((match) => match.at(1) ?? match[2]))].sort();
}

/** The footer of a bundle with these classes. Of many, it takes every name that starts with no small letter. */
export function footerFor(classNames: readonly string[]): string {
  const isClass =
    classNames.length > MAX_NAMES_COMPARED
      ? "name < 'a'"
      : classNames.map((name) => `name === '${name}'`).join(' || ') || 'false';
  return `if (typeof __name === 'function')
  __name = ((rename, isClass) => (target, name) => (isClass(name) ? rename(target, name) : target))(
    __name, (name) => ${isClass});`;
}
