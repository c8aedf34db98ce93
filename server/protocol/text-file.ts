// How every file that a person wrote is read: modules, env files, tokens and certificates.
import { isUtf8 } from 'node:buffer';
import { readFileSync } from 'node:fs';

const FILE_FAULTS: Record<string, string | undefined> = {
  ENOENT: 'no such file',
  ENOTDIR: 'no such file',
  EISDIR: 'this is a folder, not a file',
  EACCES: 'permission denied',
};

/** Restates a failure of `node:fs` with the path as the user gave it. */
export function fileError(path: string, cause: unknown): Error {
  const { code = '', message } = cause as NodeJS.ErrnoException;
  return new Error(`${path}: ${FILE_FAULTS[code] ?? message}`, { cause });
}

/** Goes by the byte-order mark, or else by the zero byte beside a first character that is ASCII. */
function detectEncoding(bytes: Buffer): 'utf-8' | 'utf-16le' | 'utf-16be' | 'utf-32' {
  const start = bytes.toString('hex', 0, 4);
  if (/^(fffe0000|0000feff|..000000|000000..)$/.test(start)) return 'utf-32';
  if (/^(fffe|..00)/.test(start)) return 'utf-16le';
  return /^(feff|00..)/.test(start) ? 'utf-16be' : 'utf-8';
}

/** Decodes UTF-8 or UTF-16 and drops the mark. A code page cannot be told from another, so it is refused. */
export function decodeText(bytes: Buffer, path: string): string {
  const encoding = detectEncoding(bytes);
  if (encoding === 'utf-32') throw new Error(`${path}: the file is UTF-32, or not text; save it as UTF-8`);
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    if (encoding !== 'utf-8') throw new Error(`${path}: the file is not valid UTF-16; save it as UTF-8`);
    const lines = bytes.toString('latin1').split('\n');
    const line = lines.findIndex((text) => !isUtf8(Buffer.from(text, 'latin1'))) + 1;
    throw new Error(
      `${path}:${line}: this line is not UTF-8, perhaps a Windows code page; save the file as UTF-8`,
    );
  }
}

/** Reads a file as `decodeText` does. Every error starts with the path. */
export function readTextFile(path: string): string {
  let bytes: Buffer;
  try {
    bytes = readFileSync(path);
  } catch (error) {
    throw fileError(path, error);
  }
  return decodeText(bytes, path);
}
