import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { GENERATED_FILE, generate } from '../../../scripts/generate-proto.js';
import { root, tempDir } from '../../support/files.js';

t.test('the generated types are those of proto/', async (t) => {
  t.equal(readFileSync(GENERATED_FILE, 'utf8'), await generate(), 'else run node scripts/generate-proto.js');
});

t.test('a new field reaches the types, and one that cannot be typed is refused', async (t) => {
  const folder = tempDir(t);
  cpSync(join(root, 'proto'), folder, { recursive: true });
  const withField = (field) => {
    writeFileSync(join(folder, 'more.proto'), `syntax = "proto3"; message More { ${field} = 1; }`);
    return generate(folder);
  };
  t.matchStrict(await withField('repeated string trial_names'), 'readonly trialNames: readonly string[];');
  await t.rejects(withField('map<string, string> tags'), /cannot write the type of .More.tags/);
});
