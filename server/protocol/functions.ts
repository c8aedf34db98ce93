// How a function and the code behind it are described to the processes that never load that code.

/** What the optimizer may assume about repeated calls with the same arguments. */
export const Volatility = {
  /** Always the same result. */
  IMMUTABLE: 'immutable',
  /** The same result within one query. */
  STABLE: 'stable',
  /** Any result, or side effects. */
  VOLATILE: 'volatile',
} as const;
/** One of the values of `Volatility`. */
export type Volatility = (typeof Volatility)[keyof typeof Volatility];

/** The encodings that a caller may ask for: plain Arrow, or those of an engine. */
export const DIALECTS = ['arrow', 'risingwave', 'databend'] as const;
/** Whose encodings a caller uses. */
export type Dialect = (typeof DIALECTS)[number];

/** A function's declaration as plain JSON, so that the gateway can list it without Arrow or a worker. */
export interface FunctionInfo {
  readonly name: string;
  /** Such as `scalar`. Workers and clients tell kinds apart; the gateway and the pool only pass this on. */
  readonly kind: string;
  readonly volatility: Volatility;
  readonly description?: string;
  readonly timeoutMs?: number;
  readonly argumentCount: number;
  /** In Arrow's type names, nullability included: equal signatures accept and return the same. */
  readonly signature: string;
  /** In DataFusion's SQL type names, for people. */
  readonly sqlSignature: string;
  /** Base64 of the encapsulated IPC schema message that `FlightInfo.schema` carries. */
  readonly schema: string;
}

/** A function of a bundle, in the encodings that its caller uses. */
export interface FunctionRef {
  readonly name: string;
  readonly dialect: Dialect;
}

/** The environment variables of a deployment's workers. They may be secret. */
export type Env = Readonly<Record<string, string>>;

/** The folder in which a bundle of format 2 runs. */
export interface BundleFolder {
  readonly root: string;
  readonly workingDirectory: string;
  /**
   * Checks the bundle's files and makes the folder, for one worker. It stays until the function that this resolves
   * with is called. `onDamaged` hears if the bundle is found damaged before then.
   */
  use(onDamaged: (error: Error) => void): Promise<() => void>;
}

/** One bundle version with this server's settings for it: what a worker hosts. */
export interface Deployment {
  readonly version: string;
  /** The module to import. */
  readonly bundlePath: string;
  readonly folder?: BundleFolder;
  readonly env: Env;
  /** Differs whenever `env` does, and reveals nothing of it. */
  readonly settingsId: string;
}

/** The limits on one batch, which the gateway and the worker both enforce. */
export interface CallLimits {
  /** For one message in either direction, after decompression. */
  readonly maxMessageBytes: number;
  readonly maxRows: number;
}
