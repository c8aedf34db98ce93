import { spawnSync } from 'node:child_process';
import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import t from 'tap';
import { cleanEnv, fixture, root, startServer, tempDir } from '../support/server.js';

function check(t, files) {
  const dir = tempDir(t);
  for (const [path, source] of Object.entries(files)) {
    mkdirSync(dirname(join(dir, path)), { recursive: true });
    writeFileSync(join(dir, path), source);
  }
  const script = join(root, 'scripts/check-imports.js');
  return spawnSync(process.execPath, [script, dir], { env: cleanEnv(), encoding: 'utf8' });
}

t.test('allowed imports pass', async (t) => {
  const { status, stderr } = check(t, {
    'protocol/frames.ts': `import { Buffer } from 'node:buffer';`,
    'columns/ipc/read.ts': `import { Field } from 'apache-arrow'; import { a } from '../types/a.js';`,
    'worker/main.ts': `import { a } from '../protocol/frames.js';`,
    'gateway/grpc/server.ts': `import { Server } from '@grpc/grpc-js'; import { a } from '../../pool/a.js';`,
    'registry/store.ts': `// import { a } from '../pool/pool.js';`,
    'cli/serve.ts': `import { a } from '../registry/store.js'; import { b } from '../columns/ipc/read.js';`,
  });
  t.equal(stderr, '');
  t.equal(status, 0);
});

t.test('each way to import a forbidden folder or package is named', async (t) => {
  const files = {
    'bundler/sideways.ts': `import { a } from '../registry/a.js';`,
    'columns/plain.ts': `\nimport { a } from '../sdk/a.js';`,
    'columns/self.ts': `import { types } from 'flight-udf';`,
    'gateway/arrow.ts': `import { Field } from 'apache-arrow';`,
    'gateway/deep/type-only.ts': `import type { A } from '../../columns/a.js';`,
    'gateway/inline-type.ts': `type A = import('../sdk/a.js').A;`,
    'pool/arrow.ts': `await import('apache-arrow/ipc/message');`,
    'pool/like-protocol.ts': `import { a } from '../protocol-and-more/a.js';`,
    'protocol/package.ts': `import * as v from 'valibot';`,
    'registry/dynamic.ts': `await import('../pool/a.js');`,
    'remote/upward.ts': `import '../gateway/a.js';`,
    'sdk/re-export.ts': `export * from '../worker/a.js';`,
    'util/stray.ts': '',
  };
  const { status, stderr } = check(t, files);
  t.equal(status, 1);
  t.strictSame(stderr.match(/^[^:\n]+(?=:)/gm), Object.keys(files));
  t.matchStrict(stderr, 'columns/plain.ts:2: imports sdk/a, but columns may import only columns, protocol\n');
});

t.test('files may not load each other in a circle, though they may share types', async (t) => {
  const circle = (closing) =>
    check(t, {
      'pool/a.ts': `import { b } from './b.js';`,
      'pool/b.ts': `export * from './deep/c.js';`,
      'pool/deep/c.ts': closing,
    });
  t.hasStrict(circle(`import { a } from '../a.js';`), {
    status: 1,
    stderr: 'pool/a.ts: is in the cycle pool/a.ts -> pool/b.ts -> pool/deep/c.ts -> pool/a.ts\n',
  });
  t.hasStrict(circle(`import type { A } from '../a.js';`), { status: 0, stderr: '' });
});

// The rules cannot show this, because the gateway is started by cli/, which may import everything.
t.test('a running gateway has not loaded apache-arrow', async (t) => {
  const modules = [fixture('sql/waiting.js')];
  const server = await startServer(t, { modules, env: { NODE_DEBUG: 'esm,module' } });
  await server.stop();
  const hasLoaded = (name) => server.stderr().includes(`node_modules/${name}/`);
  t.ok(hasLoaded('@grpc/grpc-js'));
  t.notOk(hasLoaded('apache-arrow'));
});
