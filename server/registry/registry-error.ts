export type RegistryErrorKind =
  | 'unknown_function'
  | 'unknown_version'
  | 'bad_input'
  | 'bad_module'
  | 'conflict'
  | 'limit'
  | 'permission_denied'
  | 'storage';

/** A look-up or change that the registry refuses. `kind` is one of those in docs/protocol.md. */
export class RegistryError extends Error {
  override readonly name = 'RegistryError';

  constructor(
    readonly kind: RegistryErrorKind,
    message: string,
    options?: ErrorOptions,
  ) {
    super(message, options);
  }
}

export function unknownFunction(name: string): RegistryError {
  return new RegistryError(
    'unknown_function',
    `no function is named '${name}'; \`flight-udf list\` shows the registered ones`,
  );
}

export function storageError(what: string, cause: unknown): RegistryError {
  const { code, message } = cause as NodeJS.ErrnoException;
  const isFull = code === 'ENOSPC' || code === 'EDQUOT';
  const remedy = isFull ? '; the disk is full: free some space and try again' : '';
  return new RegistryError('storage', `${what} (${message})${remedy}`, { cause });
}
