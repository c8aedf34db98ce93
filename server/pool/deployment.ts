/** One bundle version with this server's settings for it: what a worker hosts. */
export interface Deployment {
  readonly version: string;
  readonly bundlePath: string;
  /** The worker's environment variables. Secret. */
  readonly env: Readonly<Record<string, string>>;
  /** Differs whenever `env` does, and reveals nothing of it. */
  readonly settingsId: string;
}
