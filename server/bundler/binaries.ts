// Which platform a compiled file is for, by its own bytes.
import { closeSync, openSync, readFileSync, readSync } from 'node:fs';
import { currentPlatform, type Platform } from '../protocol/index.js';

const HEADER_BYTES = 4096;
type Architectures = Record<number, string | undefined>;
const ELF: Architectures = {
  3: 'ia32',
  21: 'ppc64',
  22: 's390x',
  40: 'arm',
  62: 'x64',
  183: 'arm64',
  243: 'riscv64',
  258: 'loong64',
};
const MACH_O: Architectures = { 0x1000007: 'x64', 0x100000c: 'arm64' };
const PE: Architectures = { 0x14c: 'ia32', 0x8664: 'x64', 0xaa64: 'arm64' };

/** Whether a file of this name may be an add-on, a shared library or a program. */
export const mayBeBinary = (path: string): boolean =>
  /(\.(node|dylib|dll|exe|so(\.\d+)*)|[\\/][^.\\/]+)$/.test(path);

function readHeader(path: string): Buffer {
  const header = Buffer.alloc(HEADER_BYTES);
  const file = openSync(path, 'r');
  try {
    readSync(file, header);
  } finally {
    closeSync(file);
  }
  return header;
}

function machineOf(header: Buffer, path: string): Partial<Platform> | undefined {
  const magic = header.toString('hex', 0, 4);
  if (magic === '7f454c46') {
    const machine = header[5] === 2 ? header.readUInt16BE(18) : header.readUInt16LE(18);
    // Most systems leave the header's own field for this empty.
    const named = /\b(android|freebsd|openbsd|netbsd|sunos)(?=[-_/\\.])/.exec(
      path.split('node_modules').at(-1) ?? '',
    )?.[1];
    return { os: named ?? (header[7] === 9 ? 'freebsd' : 'linux'), arch: ELF[machine] ?? 'other' };
  }
  if (magic === 'cffaedfe') return { os: 'darwin', arch: MACH_O[header.readUInt32LE(4)] ?? 'other' };
  if (magic === 'cafebabe') return { os: 'darwin' };
  const at = header.readUInt32LE(0x3c);
  const isPe =
    magic.startsWith('4d5a') && at < HEADER_BYTES - 6 && header.toString('hex', at, at + 4) === '50450000';
  return isPe ? { os: 'win32', arch: PE[header.readUInt16LE(at + 4)] ?? 'other' } : undefined;
}

/** A statically linked file needs none. */
function libcOf(bytes: Buffer): string | undefined {
  if (bytes.includes('libc.so.6\0')) return 'glibc';
  return ['libc.musl-', 'ld-musl-', '\0libc.so\0'].some((name) => bytes.includes(name)) ? 'musl' : undefined;
}

/** An add-on that uses Node-API needs none. One that does not state its ABI was built for the author's Node. */
function abiOf(bytes: Buffer, path: string): string | undefined {
  const symbol = 'node_register_module_v';
  const at = bytes.indexOf(symbol);
  const stated =
    at < 0
      ? undefined
      : /^\d+/.exec(bytes.toString('latin1', at + symbol.length, at + symbol.length + 4))?.[0];
  if (stated !== undefined) return stated;
  if (!bytes.includes('node_module_register') || bytes.includes('napi_register_module_v')) return undefined;
  return /\b(?:abi|node-v)(\d+)\b/.exec(path)?.[1] ?? currentPlatform().abi;
}

/** Whether code with these needs runs on the platform. */
export const fits = (needs: Partial<Platform>, platform: Platform): boolean =>
  Object.entries(needs).every(
    ([key, value]) => value === undefined || value === platform[key as keyof Platform],
  );

/** What the file needs, or nothing if it is no machine code. It is read whole only if it may fit a platform. */
export function needsOfBinary(path: string, platforms: readonly Platform[]): Partial<Platform> | undefined {
  const machine = machineOf(readHeader(path), path);
  if (!machine || !platforms.some((platform) => fits(machine, platform))) return machine;
  const bytes = readFileSync(path);
  return {
    ...machine,
    libc: machine.os === 'linux' ? libcOf(bytes) : undefined,
    abi: path.endsWith('.node') ? abiOf(bytes, path) : undefined,
  };
}
