import js from '@eslint/js';
import { defineConfig, globalIgnores } from 'eslint/config';
import globals from 'globals';
import ts from 'typescript-eslint';

const unusedVars = ['error', { argsIgnorePattern: '^_', ignoreRestSiblings: true }];

// These compare with ==, for which 5n, '5' and 5 are equal.
const looseAssertions = [
  ['t', 'same', 'strictSame'],
  ['t', 'notSame', 'strictNotSame'],
  ['t', 'has', 'hasStrict'],
  ['t', 'notHas', 'notHasStrict'],
  ['t', 'match', 'matchStrict'],
  ['t', 'matchOnly', 'matchOnlyStrict'],
  ['t', 'resolveMatch', 'matchStrict'],
].map(([object, property, strict]) => ({ object, property, message: `Use ${object}.${strict}.` }));

export default defineConfig(
  // Fixtures misbehave on purpose.
  globalIgnores([
    'dist/',
    '.cache/',
    'coverage/',
    '.tap/',
    '**/target/',
    '**/.flight-udf/',
    'test/fixtures/',
  ]),
  js.configs.recommended,
  {
    languageOptions: { globals: globals.node },
    linterOptions: { reportUnusedDisableDirectives: 'error' },
    rules: { eqeqeq: ['error', 'smart'], 'no-unused-vars': unusedVars, 'prefer-const': 'error' },
  },
  {
    files: ['**/*.ts'],
    extends: [ts.configs.recommended],
  },
  {
    files: ['server/**/*.ts'],
    extends: [ts.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true, tsconfigRootDir: import.meta.dirname } },
  },
  {
    files: ['**/*.ts'],
    rules: { '@typescript-eslint/no-unused-vars': unusedVars },
  },
  {
    files: ['test/**/*.ts'],
    rules: {
      'no-restricted-properties': ['error', ...looseAssertions],
      'no-restricted-imports': ['error', { name: 'node:assert', message: 'Use node:assert/strict.' }],
    },
  },
);
