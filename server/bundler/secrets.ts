// What never ships unless `--include` names that very file: credentials, version control, and a server's data.
import { readFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { installedRootOf } from './packages.js';
import { ancestorsOf, isWithin, statsOf } from './paths.js';

const PRIVATE_NAME =
  /^(\.env([._-].*|rc)?|.*\.env|\.dev\.vars|\.(git|hg|svn|ssh|aws|azure|gnupg|kube|docker|terraform|flight-udf)|\.(npmrc|yarnrc(\.yml)?|netrc|pypirc|pgpass|htpasswd|git-credentials|\w+_history|DS_Store))$/i;
/** A published package may well have data or code of such a name. */
const PRIVATE_NAME_OF_AUTHOR =
  /^(id_(rsa|dsa|ecdsa|ed25519).*|.*\.(key|p12|pfx|jks|keystore|ppk|tfstate|tfvars)|\.?(secrets?|credentials)(\.(json|ya?ml|toml|ini|txt))?|client_secret.*\.json|admin-token)$/i;
const PRIVATE_KEY = /-----BEGIN [A-Z ]*PRIVATE KEY( BLOCK)?-----(?!["'`])/;
const MAX_KEY_FILE_BYTES = 64 * 1024;

function isPrivate(path: string): boolean {
  const name = basename(path);
  if (PRIVATE_NAME.test(name)) return true;
  if (installedRootOf(path)) return false;
  if (PRIVATE_NAME_OF_AUTHOR.test(name)) return true;
  const stats = statsOf(path);
  if (stats?.isDirectory()) return ['registry.json', 'bundles'].every((part) => statsOf(join(path, part)));
  if (!stats?.isFile() || stats.size > MAX_KEY_FILE_BYTES) return false;
  return name.endsWith('.pem')
    ? readFileSync(path, 'latin1').includes('PRIVATE KEY')
    : PRIVATE_KEY.test(readFileSync(path, 'latin1'));
}

/** The private file or folder that `path` is or lies in. The folders that hold `from` are not in question. */
export function privatePartOf(path: string, from: string): string | undefined {
  const folders = ancestorsOf(dirname(path)).filter((folder) => !isWithin(folder, from));
  return [...folders.reverse(), path].find(isPrivate);
}
