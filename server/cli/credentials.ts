// Reading the files that hold tokens, certificates and keys. No error shows their contents.
import { X509Certificate, createPrivateKey, type KeyObject } from 'node:crypto';
import { cleanToken, readTextFile } from '../protocol/index.js';

/** The token in a file, without the white space around it. */
export function readTokenFile(path: string): string {
  return cleanToken(readTextFile(path), path);
}

/** The PEM text of a file that starts with a certificate. */
export function readCertificates(path: string): Buffer {
  const pem = Buffer.from(readTextFile(path));
  try {
    new X509Certificate(pem);
  } catch {
    throw new Error(`${path}: this is not a PEM certificate, which starts with -----BEGIN CERTIFICATE-----`);
  }
  return pem;
}

/** Reads the files of --tls-cert and --tls-key, if they were given. */
export function readIdentity(certPath?: string, keyPath?: string): { cert: Buffer; key: Buffer } | undefined {
  if (certPath === undefined && keyPath === undefined) return undefined;
  if (certPath === undefined || keyPath === undefined)
    throw new Error('--tls-cert and --tls-key go together');
  const cert = readCertificates(certPath);
  const key = Buffer.from(readTextFile(keyPath));
  let parsedKey: KeyObject;
  try {
    parsedKey = createPrivateKey({ key, passphrase: '' });
  } catch {
    throw new Error(`${keyPath}: this is not a PEM private key without a passphrase`);
  }
  if (!new X509Certificate(cert).checkPrivateKey(parsedKey)) {
    throw new Error(`${keyPath} is not the key of the certificate ${certPath}`);
  }
  return { cert, key };
}
