import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { root, runCli, startServer, tempDir } from '../support/server.js';
import { connectTo, contentsOf } from './support.js';

t.test('init makes a project that serves, and never writes over one', async (t) => {
  const folder = join(tempDir(t), 'Mes Fonctions é');
  t.matchStrict(await runCli(['init', folder]), { code: 0 });
  const manifest = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));
  t.equal(manifest.name, 'mes-fonctions-e');
  t.equal(manifest.devDependencies['flight-udf'], `file:${root.replace(/\/$/, '')}`);

  const server = await startServer(t, { modules: [join(folder, 'functions.ts')] });
  t.equal(await connectTo(t, server).call('shout', 'hello'), 'HELLO');

  writeFileSync(join(folder, 'functions.ts'), 'my work');
  const before = contentsOf(folder);
  t.matchStrict(await runCli(['init'], { cwd: folder }), { code: 1, stderr: 'nothing was written' });
  t.strictSame(contentsOf(folder), before);
});
