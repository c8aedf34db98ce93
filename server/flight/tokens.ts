import { createHash, randomBytes } from 'node:crypto';

/** In the data folder. */
export const ADMIN_TOKEN_FILE = 'admin-token';

export function generateToken(): string {
  return `fudf_${randomBytes(32).toString('base64url')}`;
}

export function hashToken(token: string): Buffer {
  return createHash('sha256').update(token).digest();
}

/** Trims a token, and refuses one that a header cannot carry, without showing it. */
export function cleanToken(text: string, origin: string): string {
  const token = text.trim();
  if (/^[\x21-\x7e]{1,4096}$/.test(token)) return token;
  throw new Error(
    token === ''
      ? `the token in ${origin} is empty`
      : `the token in ${origin} must be up to 4096 printable ASCII characters, with no spaces`,
  );
}
