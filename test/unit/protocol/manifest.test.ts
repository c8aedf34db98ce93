import { closeSync, ftruncateSync, openSync } from 'node:fs';
import { join, posix } from 'node:path';
import fc from 'fast-check';
import t from 'tap';
import {
  FOLDER_LIMITS,
  checkLayout,
  checkPlatform,
  encodeManifest,
  packFolder,
  parseManifest,
  versionOf,
} from '../../../server/protocol/index.js';
import { tempDir } from '../../support/files.js';

const file = (path, size = 1) => ({ path, sha256: 'a'.repeat(64), size, executable: false });
const manifestOf = ({ paths = [], links = {}, ...members } = {}) => ({
  format: 2,
  sdk: 0,
  arrow: 21,
  entry: 'main.mjs',
  workingDirectory: '.',
  files: ['main.mjs', ...paths].map((path) => file(path)),
  links: Object.entries(links).map(([path, target]) => ({ path, target })),
  ...members,
});
const parse = (plan) => parseManifest(encodeManifest(manifestOf(plan)));

t.test('a manifest has one spelling, so a version means the same in every release', async (t) => {
  const plan = { links: { z: 'a', l: '.' }, platform: { abi: '115', os: 'linux' } };
  const bytes = encodeManifest(manifestOf({ paths: ['é', 'a/b'], ...plan }));
  const listed = (path) => `{"path":"${path}","sha256":"${'a'.repeat(64)}","size":1,"executable":false}`;
  t.equal(
    bytes.toString(),
    '{"format":2,"sdk":0,"arrow":21,"entry":"main.mjs","workingDirectory":".",' +
      `"platform":{"os":"linux","abi":"115"},"files":[${['a/b', 'main.mjs', 'é'].map(listed)}],` +
      '"links":[{"path":"l","target":"."},{"path":"z","target":"a"}]}',
  );
  t.equal(versionOf(encodeManifest(parseManifest(bytes))), versionOf(bytes));

  const spoilt = (from, to) => () => parseManifest(Buffer.from(bytes.toString().replace(from, to)));
  t.throws(spoilt(':2,', ': 2,'), /canonical/);
  t.throws(spoilt('"entry"', '"more":1,"entry"'), /canonical/);
  t.throws(spoilt('"size":1', '"size":2'), /two sizes for one hash/);
  t.throws(spoilt('"size":1', '"size":-1'), /wrong type/);
  t.throws(spoilt('a'.repeat(64), '../../admin-token'), /wrong type/);
  t.throws(spoilt('"files":[', '"files":[null,'), /wrong type/);
  t.throws(spoilt('"format":2', '"format":3'), /is for format 3.*this server has format 2/);
  t.throws(spoilt('"arrow":21', '"arrow":22'), /apache-arrow 22/);
  t.throws(spoilt(/.*/, 'null'), /lacks a member/);
  t.throws(spoilt(/.$/, ''), /not JSON/);
});

t.test("no path leaves the bundle's folder, or means two things", async (t) => {
  for (const [plan, message] of [
    ...['../x', 'a/../../x', 'a/./b', 'a//b', 'a/', '', '.'].map((path) => [
      { paths: [path] },
      /'\.\.', '\.' or empty/,
    ]),
    ...['/etc/x', 'C:/x', 'c:x'].map((path) => [{ paths: [path] }, /absolute/]),
    ...['..\\x', 'a\0b', '\ud800'].map((path) => [{ paths: [path] }, /backslash, a NUL or broken/]),
    [{ paths: ['é'.repeat(128)] }, /limit of 255 bytes/],
    [{ paths: ['a/'.repeat(512) + 'a'] }, /limit of 1024 bytes/],
    [{ paths: ['a', 'a'] }, /twice/],
    [{ paths: ['a', 'a/b'] }, /both a file and a folder/],
    [{ paths: ['a/x', 'A/y'] }, /only in case/],
    [{ paths: ['\u00e9', 'e\u0301'] }, /accents/],
    [{ paths: ['d/x', 'l/y'], links: { l: 'd' } }, /both a folder and a link/],
    [{ paths: ['d/x'], links: { l: 'd', 'l/m': 'd' } }, /both a link and a folder/],
    [{ links: { '../l': 'main.mjs' } }, /'\.\.'/],
    ...['..', '/etc', 'missing', 'l', 'm', 'l/x', 'D', 'd/..'].map((m) => [
      { paths: ['d/x'], links: { l: 'd', m } },
      /no file or folder of the bundle/,
    ]),
    [{ entry: '../main.mjs' }, /the entry/],
    [{ entry: 'l', links: { l: 'main.mjs' } }, /the entry/],
    [{ workingDirectory: '..' }, /'\.\.'/],
    [{ workingDirectory: 'l', links: { l: '.' } }, /both a link and a folder/],
  ]) {
    t.throws(() => parse(plan), { kind: 'bad_module', message }, JSON.stringify(plan).slice(0, 80));
  }
  t.ok(parse({ paths: ['a b/..c', '@scope/ü.js', '__proto__'], workingDirectory: 'empty/folder' }));
  t.throws(() => parse({ paths: ['\u001b[2J/..'] }), { message: /"\\u001b\[2J/ }, 'a path is escaped');
});

t.test('whatever is accepted stays inside', async (t) => {
  const path = fc.array(fc.constantFrom('a', 'b', 'c', 'd', 'a', 'b', '..', ''), {
    minLength: 1,
    maxLength: 2,
  });
  const text = path.map((parts) => parts.join('/'));
  const plans = fc.record({
    paths: fc.array(text, { maxLength: 2 }),
    links: fc.dictionary(text, text, { minKeys: 1, maxKeys: 2 }),
  });
  const accepted = fc.sample(plans, { seed: 15, numRuns: 1500 }).flatMap((plan) => {
    try {
      return parse(plan);
    } catch (error) {
      if (error.kind !== 'bad_module') throw error;
      return [];
    }
  });
  t.ok(accepted.length > 10, `${accepted.length} were accepted`);
  const escapes = ({ files, links }) =>
    [...files, ...links].some(({ path, target = path }) =>
      [path, target].some(
        (one) =>
          posix.resolve('/root', one) !== `/root/${one}` ||
          links.some((link) => one.startsWith(`${link.path}/`)),
      ),
    );
  t.strictSame(accepted.filter(escapes), []);
});

t.test('a bundle over a limit is refused unread, and the refusal names its largest parts', async (t) => {
  const content = join(tempDir(t), 'sparse');
  const fd = openSync(content, 'w');
  ftruncateSync(fd, 600 * 2 ** 20);
  closeSync(fd);
  const paths = ['node_modules/@big/model/a', 'node_modules/@big/model/b/c', 'node_modules/x/a', 'data.bin'];
  const files = [
    ...paths.map((path) => ({ path, content })),
    { path: 'main.mjs', content: Buffer.from('1') },
  ];
  await t.rejects(packFolder({ ...manifestOf(), source: 'main.ts', files }), {
    kind: 'limit',
    message: /2\.3GB.*limit of 2GB.*"node_modules\/@big\/model" \(1\.2GB\), "data\.bin" \(600MB\)/,
  });
  t.doesNotThrow(() => checkLayout(manifestOf({ files: [file('main.mjs', FOLDER_LIMITS.bytes)] })));
  t.throws(() => parse({ files: [file('main.mjs', FOLDER_LIMITS.bytes + 1)] }), /1B over/);
  const many = Array.from({ length: FOLDER_LIMITS.entries }, (_, index) => `t/${index}`);
  t.throws(() => checkLayout(manifestOf({ paths: many })), { kind: 'limit', message: /"t" \(200000\)/ });
});

t.test('a platform must match in all that the bundle names', async (t) => {
  const server = { os: 'linux', arch: 'x64', libc: 'musl', abi: '137' };
  for (const needed of [undefined, { os: 'linux', arch: 'x64' }, server])
    t.doesNotThrow(() => checkPlatform(needed, server));
  for (const needed of [{ os: 'darwin' }, { arch: 'arm64' }, { libc: 'glibc' }, { abi: '115' }])
    t.throws(() => checkPlatform(needed, server), /the server is linux-x64-musl \(Node ABI 137\)/);
});
