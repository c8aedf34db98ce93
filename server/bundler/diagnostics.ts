// esbuild's messages, as the author reads them.
import { resolve } from 'node:path';
import type { Message } from 'esbuild';
import { UdfError } from '../protocol/index.js';
import { shortPath } from './paths.js';

/** The most errors or warnings that are shown for one module. */
export const MAX_DIAGNOSTICS = 5;
const MAX_QUOTED_LINE = 160;

/** A message with its place and its line. esbuild's paths start at `folder`. */
export function formatDiagnostic({ text, location }: Message, folder: string): string {
  const isMissingPackage = /^Could not resolve "[^./]/.test(text);
  const sentence = isMissingPackage ? `${text}: install it beside the module, with npm install` : text;
  if (!location) return sentence;
  const { file, line, column, lineText } = location;
  const quoted = lineText.length <= MAX_QUOTED_LINE ? `\n    ${lineText.trim()}` : '';
  return `${shortPath(resolve(folder, file))}:${line}:${column + 1}: ${sentence}${quoted}`;
}

/** Restates any failure in bundling the module at `path`, with the files that it points to. */
export function explainFailure(error: unknown, path: string, folder: string): UdfError {
  const { errors, message } = error as { errors?: Message[]; message: string };
  if (!errors) {
    const kind = error instanceof UdfError ? error.kind : 'bad_module';
    return new UdfError(kind, `${path}: ${message}`, { files: [], cause: error });
  }
  const lines = errors.slice(0, MAX_DIAGNOSTICS).map((one) => `  ${formatDiagnostic(one, folder)}`);
  if (errors.length > MAX_DIAGNOSTICS) lines.push(`  and ${errors.length - MAX_DIAGNOSTICS} more`);
  const isSyntax = errors.some(({ text }) => /^(Expected|Unexpected|Unterminated) /.test(text));
  return new UdfError(
    'bad_module',
    [`${path} ${isSyntax ? 'has a syntax error' : 'cannot be bundled'}:`, ...lines].join('\n'),
    { files: errors.flatMap(({ location }) => (location ? resolve(folder, location.file) : [])) },
  );
}
