import js from '@eslint/js'
import { defineConfig } from 'eslint/config'
import globals from 'globals'
import ts from 'typescript-eslint'
import { noImportCircle } from './scripts/no-import-circle.js'

// Imports run down this list, never up.
const LAYERS = [
  'cli',
  'commands',
  'daemon',
  'index',
  'api',
  'options',
  'collection',
  'client',
  'download',
  'link',
  'net',
  'store',
  'verify',
  'torrent',
  'thex',
  'util',
]

const oneWayImports = LAYERS.slice(1).map((layer, above) => ({
  files: [`src/${layer}/**/*.ts`, `src/${layer}.ts`],
  rules: {
    'no-restricted-imports': [
      'error',
      {
        patterns: [
          {
            regex: `^(\\.\\./)+(${LAYERS.slice(0, above + 1).join('|')})(/|\\.js$)`,
            message: 'Imports run down the layers: see docs/architecture.md.',
          },
        ],
      },
    ],
  },
}))

export default defineConfig(
  { ignores: ['dist'] },
  js.configs.recommended,
  ts.configs.recommended,
  { languageOptions: { globals: globals.node } },
  {
    rules: {
      '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_', ignoreRestSiblings: true }],
    },
  },
  { files: ['web/**'], languageOptions: { globals: globals.browser } },
  {
    files: ['src/**/*.ts'],
    ignores: ['src/verify/kernels/assembly/**'],
    extends: [ts.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: { '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }] },
  },
  // AssemblyScript's integer literals are 64 bits wide.
  { files: ['src/verify/kernels/assembly/**'], rules: { 'no-loss-of-precision': 'off' } },
  oneWayImports,
  {
    files: ['src/**/*.ts'],
    plugins: { local: { rules: { 'no-import-circle': noImportCircle } } },
    rules: { 'local/no-import-circle': 'error' },
  },
)
