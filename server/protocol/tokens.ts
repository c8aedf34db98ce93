// The bearer tokens that a server accepts and a client sends.
import { createHash, randomBytes } from 'node:crypto';

/** The file in the data folder that holds the admin token, unless the operator gives one. */
export const ADMIN_TOKEN_FILE = 'admin-token';

/** A new token of 256 random bits. */
export function generateToken(): string {
  return `fudf_${randomBytes(32).toString('base64url')}`;
}

/** The SHA-256 digest, which is all that a server keeps of a token that it issued. */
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
