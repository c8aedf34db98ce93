// What a client needs to reach a server: the address at which it listens, and a bearer token.
import { createHash, randomBytes } from 'node:crypto';
import { BlockList, isIP } from 'node:net';
import { resolve } from 'node:path';

/** A TCP host and port, or the path of a Unix socket. */
export type Address =
  | { readonly kind: 'tcp'; readonly host: string; readonly port: number }
  | { readonly kind: 'unix'; readonly path: string };

const HOST_AND_PORT = /^(?:grpc:\/\/|grpc\+tcp:\/\/|http:\/\/)?(?:\[([^\]]+)\]|([\w.-]+)):(\d{1,5})\/?$/;
// The kernel cuts a longer path short without a word.
const MAX_SOCKET_PATH_BYTES = process.platform === 'linux' ? 107 : 103;

function parseSocketPath(text: string): Address {
  if (text === '') throw new Error("'unix:' needs the path of a socket, as in unix:/run/flight-udf.sock");
  const path = [resolve(text), text].find((form) => Buffer.byteLength(form) <= MAX_SOCKET_PATH_BYTES);
  if (path === undefined) {
    throw new Error(
      `the socket path ${text} is over the limit of ${MAX_SOCKET_PATH_BYTES} bytes: use a shorter one`,
    );
  }
  return { kind: 'unix', path };
}

/** Reads `HOST:PORT`, `[IPV6]:PORT` or `unix:PATH`. */
export function parseAddress(text: string): Address {
  if (text.startsWith('unix:')) return parseSocketPath(text.replace(/^unix:(\/\/(?=\/))?/, ''));
  const [, ipv6, name, port] = HOST_AND_PORT.exec(text.trim()) ?? ([] as (string | undefined)[]);
  const host = ipv6 !== undefined && isIP(ipv6) === 6 ? ipv6 : name;
  if (host === undefined || Number(port) > 65_535) {
    const tls = /^(https|grpc\+tls|grpcs):/.test(text) ? '; for TLS, add --tls' : '';
    throw new Error(`'${text}' is not an address: write HOST:PORT, [IPV6]:PORT or unix:PATH${tls}`);
  }
  return { kind: 'tcp', host, port: Number(port) };
}

/** The text that `parseAddress` reads back. */
export function formatAddress(address: Address): string {
  if (address.kind === 'unix') return `unix:${address.path}`;
  return isIP(address.host) === 6 ? `[${address.host}]:${address.port}` : `${address.host}:${address.port}`;
}

/** The address as grpc-js dials or binds it. */
export function grpcTarget(address: Address): string {
  // Without a scheme, a host named `dns` or `ipv4` would be taken for one.
  return address.kind === 'unix' ? formatAddress(address) : `dns:${formatAddress(address)}`;
}

/** Whether only this machine can reach the address. */
export function isLocal(address: Address): boolean {
  if (address.kind === 'unix' || address.host.toLowerCase() === 'localhost') return true;
  const loopback = new BlockList();
  loopback.addSubnet('127.0.0.0', 8);
  loopback.addAddress('::1', 'ipv6');
  const family = isIP(address.host);
  return family !== 0 && loopback.check(address.host, family === 6 ? 'ipv6' : 'ipv4');
}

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
