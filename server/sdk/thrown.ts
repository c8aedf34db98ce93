export interface Thrown {
  readonly errorClass: string;
  readonly message: string;
  /** The stack's frames alone, without the message that heads it. */
  readonly frames: string;
}

const MAX_CLASS_LENGTH = 100;

function attempt(read: () => unknown): string | undefined {
  try {
    const text = read();
    return typeof text === 'string' ? text : undefined;
  } catch {
    return undefined;
  }
}

/** Reads anything that was thrown. Never throws itself, whatever getters or proxies the value has. */
export function describeThrown(thrown: unknown): Thrown {
  const error = thrown as Error;
  const isObject = (typeof thrown === 'object' && thrown !== null) || typeof thrown === 'function';
  if (!isObject) {
    return { errorClass: thrown === null ? 'null' : typeof thrown, message: String(thrown), frames: '' };
  }
  // A subclass rarely sets `name`, and DOMException tells its cases apart by `name` alone.
  const name = attempt(() => error.name);
  const className = attempt(() => error.constructor.name);
  const errorClass = (name && name !== 'Error' ? name : className) || name || 'object';
  const message =
    attempt(() => error.message) ??
    attempt(() => JSON.stringify(thrown)) ??
    '(a value that cannot be printed)';
  const stack = attempt(() => error.stack) ?? '';
  const messageAt = stack.indexOf(message);
  const frames = stack
    .slice(messageAt < 0 ? 0 : messageAt + message.length)
    .split('\n')
    .filter((line) => /^\s+at /.test(line))
    .map((line) => line.trim())
    .join('\n');
  return { errorClass: errorClass.slice(0, MAX_CLASS_LENGTH), message, frames };
}
