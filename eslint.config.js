import js from '@eslint/js';
import { defineConfig, globalIgnores } from 'eslint/config';
import globals from 'globals';
import ts from 'typescript-eslint';

const unusedVars = ['error', { argsIgnorePattern: '^_', ignoreRestSiblings: true }];

export default defineConfig(
  // Fixtures misbehave on purpose.
  globalIgnores(['dist/', '.cache/', '.tap/', '**/target/', '**/.flight-udf/', 'test/fixtures/']),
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
);
