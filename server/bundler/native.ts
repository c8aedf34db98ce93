// Native add-ons: ship the binaries that fit the servers, leave out the others, and say how to get one that is missing.
//
// A package holds its binaries itself, or has an optional dependency for each platform. Those are its variants.
import { dirname } from 'node:path';
import { PLATFORM_KEYS, currentPlatform, describePlatform, type Platform } from '../protocol/index.js';
import { fits, mayBeBinary, needsOfBinary } from './binaries.js';
import {
  checkVariants,
  nameOf,
  noFittingAddOn,
  noVariant,
  type Binary,
  type Variant,
} from './missing-binaries.js';
import { findInstalled, installedRootOf, readPackageJson, type PackageJson } from './packages.js';
import { isWithin } from './paths.js';

const OS_WORD =
  /\b(linux|darwin|macos|win32|windows|android|freebsd|openbsd|netbsd|sunos|aix|openharmony)(musl)?\b/;
const ARCH_WORD =
  /\b(x64|x86_64|amd64|arm64|aarch64|arm|armv7|ia32|x86|ppc64(le)?|s390x|riscv64|loong64|mips64el)\b/;
const LIBC_WORD = /\b(gnu|glibc|musl|msvc|eabi|universal)(eabi)?(hf)?\b/;
const SYNONYMS: Record<string, string | undefined> = {
  macos: 'darwin',
  windows: 'win32',
  x86_64: 'x64',
  amd64: 'x64',
  aarch64: 'arm64',
  armv7: 'arm',
  x86: 'ia32',
  ppc64le: 'ppc64',
};

/** The platform that a name such as `@node-rs/xxhash-linux-x64-gnu` spells, if it does. */
export function platformInName(name: string): Partial<Platform> | undefined {
  const [os, arch] = [OS_WORD, ARCH_WORD]
    .map((word) => word.exec(name)?.[1])
    .map((word) => word && (SYNONYMS[word] ?? word));
  if (os === undefined || (arch === undefined && !name.includes('universal'))) return undefined;
  return {
    os,
    arch,
    libc: name.includes('musl') ? 'musl' : /\b(gnu|glibc)/.test(name) ? 'glibc' : undefined,
  };
}

/** The name that the variants of one binary share. */
const familyOf = (name: string): string =>
  name.replace(LIBC_WORD, '').replace(OS_WORD, '').replace(ARCH_WORD, '').replace(/\W+/g, ' ').trim();

/** As npm reads `os`, `cpu` and `libc`. */
function allows(field: PackageJson['os'], value: string | undefined): boolean {
  const words = [field ?? []].flat();
  if (value === undefined || words.includes('any')) return true;
  return (
    !words.includes(`!${value}`) && (words.includes(value) || words.every((word) => word.startsWith('!')))
  );
}

/** Whether a package says that it runs on none of the platforms. */
export function isForOtherPlatforms(json: PackageJson, platforms: readonly Platform[]): boolean {
  const named = platformInName(json.name ?? '') ?? {};
  return !platforms.some(
    (one) =>
      allows(json.os, one.os) &&
      allows(json.cpu, one.arch) &&
      allows(json.libc, one.libc) &&
      fits(named, one),
  );
}

/** The variants of a package for each platform. A family of which none is installed is not used here either. */
function variantsOf(root: string, platforms: readonly Platform[]): Variant[] {
  const { name: ownName = '', optionalDependencies = {} } = readPackageJson(root);
  if (platformInName(ownName)) return [];
  const all = Object.entries(optionalDependencies).flatMap(([name, range]) => {
    const needs = platformInName(name);
    return needs ? { name, range, needs, family: familyOf(name), installed: findInstalled(name, root) } : [];
  });
  const families = [...new Set(all.flatMap(({ family, installed }) => (installed ? family : [])))];
  return platforms.flatMap((platform) => {
    const chosen = families.flatMap((family) => {
      const fitting = all.filter((one) => one.family === family && fits(one.needs, platform));
      const named = fitting.filter(({ needs }) => needs.libc !== undefined);
      const best = named.length > 0 ? named : fitting;
      return best.find(({ installed }) => installed) ?? best.at(0) ?? [];
    });
    if (families.length > 0 && chosen.length === 0) throw noVariant(root, platform);
    return chosen.map(({ name, range, installed }) => ({
      owner: root,
      platform,
      spec: `${name}@${range}`,
      // One that an upgrade of its owner left behind does not count.
      isInstalled:
        installed !== undefined &&
        (!/^\d+\.\d+\.\d+$/.test(range) || readPackageJson(installed).version === range),
    }));
  });
}

/** What the binaries that ship have in common. */
function commonNeeds(
  all: readonly Partial<Platform>[],
  platforms: readonly Platform[],
): Partial<Platform> | undefined {
  const keys = PLATFORM_KEYS.filter(
    (key) =>
      all.some((needs) => needs[key] !== undefined) &&
      platforms.every((one) => one[key] === platforms[0][key]),
  );
  return keys.length > 0 ? Object.fromEntries(keys.map((key) => [key, platforms[0][key]])) : undefined;
}

/** The files that are machine code, by their package. The author's add-ons count as one, for they may be twins. */
function binariesByOwner(
  files: Iterable<string>,
  roots: readonly string[],
  platforms: readonly Platform[],
): Map<string, Binary[]> {
  const found = new Map<string, Binary[]>();
  let authorsFolder: string | undefined;
  for (const path of [...files].filter(mayBeBinary).sort()) {
    const root = installedRootOf(path) ?? roots.find((one) => isWithin(one, path));
    // Any other binary of the author's may be mere data.
    const needs = root !== undefined || path.endsWith('.node') ? needsOfBinary(path, platforms) : undefined;
    if (!needs) continue;
    const owner = root ?? (authorsFolder ??= dirname(path));
    found.set(owner, [...(found.get(owner) ?? []), { path, needs }]);
  }
  return found;
}

/**
 * Removes from `files` the binaries that fit none of the platforms, and returns what the bundle then needs of a
 * server. Fails if an add-on has no binary for one of them.
 */
export function selectBinaries(
  {
    files,
    warnings,
    packageRoots,
  }: { files: Set<string>; warnings: Set<string>; packageRoots: readonly string[] },
  platforms: readonly Platform[],
): Partial<Platform> | undefined {
  const variants = packageRoots.toSorted().flatMap((root) => variantsOf(root, platforms));
  checkVariants(variants);
  const kept: Partial<Platform>[] = [];
  for (const [owner, binaries] of binariesByOwner(files, packageRoots, platforms)) {
    for (const { path, needs } of binaries) {
      if (platforms.some((platform) => fits(needs, platform))) kept.push(needs);
      else files.delete(path);
    }
    if (platformInName(nameOf(owner)) ?? variants.some((one) => one.owner === owner)) continue;
    const addOns = binaries.filter(({ path }) => path.endsWith('.node'));
    const judged = addOns.length > 0 ? addOns : binaries;
    const hasOneFor = (platform: Platform): boolean => judged.some(({ needs }) => fits(needs, platform));
    const lacking = platforms.find((platform) => !hasOneFor(platform));
    if (lacking && addOns.length > 0) throw noFittingAddOn(owner, addOns, lacking);
    // A program may be a helper that only this machine's system needs.
    if (lacking && hasOneFor(currentPlatform()))
      warnings.add(
        `${nameOf(owner)} has a program or library for this machine, but none for the server's ${describePlatform(lacking)}`,
      );
  }
  return commonNeeds(kept, platforms);
}
