// Settings: the environment variables that a bundle's workers get.
import { createHmac } from 'node:crypto';
import { UdfError, type Env } from '../protocol/index.js';

const MAX_VALUE_BYTES = 64 * 1024;
const MAX_TOTAL_BYTES = 256 * 1024;

// These would change the worker itself: its memory limit, its pipes, or the code that it starts with.
const RESERVED_SETTINGS =
  /^(NODE_(OPTIONS|PATH|CHANNEL_\w+|UNIQUE_ID|V8_COVERAGE)|LD_(PRELOAD|AUDIT|LIBRARY_PATH)|DYLD_\w+|FLIGHT_UDF_\w+)$/;

/** Matches the names that a setting may have. */
export const SETTING_NAME = /^[A-Za-z_][\w.-]{0,199}$/;

/** Refuses settings that cannot be a worker's environment. No message holds a value. */
export function checkSettings(env: Env): void {
  let totalBytes = 0;
  for (const [name, value] of Object.entries(env)) {
    if (!SETTING_NAME.test(name)) {
      throw new UdfError('bad_input', "a setting's name must be letters, digits, '_', '.' and '-'");
    }
    if (RESERVED_SETTINGS.test(name)) {
      throw new UdfError(
        'bad_input',
        `the setting ${name} is refused: it configures the worker process, not a function. Remove or rename it`,
      );
    }
    if (value.includes('\0')) {
      throw new UdfError('bad_input', `the setting ${name} holds a NUL character: encode it, say as Base64`);
    }
    const bytes = Buffer.byteLength(value);
    if (bytes > MAX_VALUE_BYTES) {
      throw new UdfError('limit', `the setting ${name} is over the limit of ${MAX_VALUE_BYTES} bytes`);
    }
    totalBytes += name.length + bytes;
  }
  if (totalBytes > MAX_TOTAL_BYTES) {
    throw new UdfError('limit', `the settings together are over the limit of ${MAX_TOTAL_BYTES} bytes`);
  }
}

/** The same for equal settings in any order. It is salted, so that it cannot be used to test guesses at a secret. */
export function settingsIdOf(env: Env, salt: string): string {
  const entries = Object.entries(env).sort(([a], [b]) => (a < b ? -1 : 1));
  return createHmac('sha256', salt).update(JSON.stringify(entries)).digest('hex').slice(0, 16);
}
