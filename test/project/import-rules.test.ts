import { spawnSync } from 'node:child_process';
import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import t from 'tap';
import { cleanEnv, root, tempDir } from '../support/server.js';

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
    'columns/ipc/read.ts': `import { Field } from 'apache-arrow'; import { a } from '../types/a.js';`,
    'pool/pool.ts': `import type { Failure } from '../worker/messages.js';`,
    'registry/store.ts': `// import { a } from '../pool/pool.js';`,
    'cli/serve.ts': `import { a } from '../flight/a.js';`,
  });
  t.equal(stderr, '');
  t.equal(status, 0);
});

t.test('each way to import a forbidden folder is named', async (t) => {
  const files = {
    'columns/plain.ts': `\nimport { a } from '../sdk/a.js';`,
    'columns/self.ts': `import { types } from 'flight-udf';`,
    'flight/deep/type-only.ts': `import type { A } from '../../columns/a.js';`,
    'flight/inline-type.ts': `type A = import('../sdk/a.js').A;`,
    'pool/not-messages.ts': `import { a } from '../worker/messages-and-more.js';`,
    'registry/dynamic.ts': `await import('../pool/a.js');`,
    'sdk/re-export.ts': `export * from '../worker/a.js';`,
    'util/stray.ts': '',
  };
  const { status, stderr } = check(t, files);
  t.equal(status, 1);
  t.strictSame(stderr.match(/^[^:\n]+(?=:)/gm), Object.keys(files));
  t.matchStrict(stderr, 'columns/plain.ts:2: imports sdk/a, but columns may import only columns');
});
