// What native code must be built for, to run on a machine.
import { readFileSync } from 'node:fs';
import { UdfError } from './errors.js';

/** A machine and its Node, in the words that npm and Node use. */
export interface Platform {
  /** As `process.platform`. */
  readonly os: string;
  /** As `process.arch`. */
  readonly arch: string;
  /** `glibc` or `musl`, on Linux alone. */
  readonly libc?: string;
  /** As `process.versions.modules`. An add-on that uses Node-API does not depend on it. */
  readonly abi: string;
}

/** The members of a `Platform`, in the order in which a manifest has them. */
export const PLATFORM_KEYS = ['os', 'arch', 'libc', 'abi'] as const;

function linuxLibc(): string {
  try {
    return /\/(ld-musl-|libc\.musl-)/.test(readFileSync('/proc/self/maps', 'latin1')) ? 'musl' : 'glibc';
  } catch {
    // Second, because a report can take seconds: it looks up the name of every socket's peer.
    const { header } = process.report.getReport() as { header: { glibcVersionRuntime?: string } };
    return header.glibcVersionRuntime === undefined ? 'musl' : 'glibc';
  }
}

let current: Platform | undefined;

/** The platform of this process. */
export function currentPlatform(): Platform {
  const { platform: os, arch, versions } = process;
  return (current ??= { os, arch, libc: os === 'linux' ? linuxLibc() : undefined, abi: versions.modules });
}

/** For example `linux-x64-glibc (Node ABI 115)`. */
export function describePlatform({ os, arch, libc, abi }: Partial<Platform>): string {
  const machine = [os, arch, libc].filter(Boolean).join('-') || 'any machine';
  return abi === undefined ? machine : `${machine} (Node ABI ${abi})`;
}

/** Refuses a bundle whose native code would not run on the server. */
export function checkPlatform(needed: Partial<Platform> | undefined, server: Platform): void {
  if (!needed || PLATFORM_KEYS.every((key) => needed[key] === undefined || needed[key] === server[key]))
    return;
  throw new UdfError(
    'bad_module',
    `the bundle holds native code for ${describePlatform(needed)}, but the server is ${describePlatform(server)}. ` +
      'Register its module on this server, so that it gets the binaries that fit',
  );
}
