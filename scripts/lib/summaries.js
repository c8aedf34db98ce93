// Reads what the test runners print.

/** @typedef {{ passed: number, failed: number, skipped: number }} Counts */

/**
 * @param {string} text
 * @param {RegExp} pattern whose first group is a number
 */
const total = (text, pattern) => [...text.matchAll(pattern)].reduce((sum, [, count]) => sum + +count, 0);

/**
 * @param {string} output
 * @returns {Counts}
 */
export function cargoCounts(output) {
  const results = output.match(/^test result: .*/gm)?.join('\n') ?? '';
  return {
    passed: total(results, /(\d+) passed/g),
    failed: total(results, /(\d+) failed/g),
    skipped: total(results, /(\d+) ignored/g),
  };
}

/**
 * @param {string} output
 * @returns {Counts}
 */
export function pytestCounts(output) {
  const result = output.match(/^.*\d+ \w+ in \d+\.\d+s.*$/gm)?.at(-1) ?? '';
  return {
    passed: total(result, /(\d+) passed/g),
    failed: total(result, /(\d+) (?:failed|error)/g),
    skipped: total(result, /(\d+) skipped/g),
  };
}

/**
 * Counts the top-level cases of each file, and not their assertions, to match the other runners.
 * @param {string} tap
 * @returns {Counts}
 */
export function tapCounts(tap) {
  const cases = tap.match(/^ {4}(not )?ok \d+.*/gm) ?? [];
  const failed = cases.filter((line) => line.startsWith('    not ok')).length;
  const skipped = cases.filter((line) => /^ {4}ok .* # (SKIP|TODO)/.test(line)).length;
  return { passed: cases.length - failed - skipped, failed, skipped };
}

/**
 * Prints a line for each test file, with what it skipped, and the whole output of a file that failed.
 * @param {(line: string) => void} print
 * @returns {(line: string) => void}
 */
export function briefTap(print) {
  /** @type {string[]} */
  let held = [];
  return (line) => {
    // tap's own coverage is off, and the report that follows would contradict this.
    if (line === '# No coverage generated') return;
    if (line.startsWith('# Subtest: ') || (held.length > 0 && /^( |$)/.test(line))) {
      held.push(line);
      return;
    }
    const shown = line.startsWith('ok ') ? held.filter((text) => / # (SKIP|TODO)/.test(text)) : held;
    [...shown, line].forEach((text) => print(text));
    held = [];
  };
}
