import { join } from 'node:path'
import { ESLint } from 'eslint'
import ts from 'typescript-eslint'
import { expect, test } from 'vitest'
import { noImportCircle } from '../../scripts/no-import-circle.js'
import { folderOf } from '../support/catalogues.js'

async function complaintsOf(last: string) {
  const cwd = folderOf({
    'a.ts': "import type { B } from './sub/b.js'\nexport type A = B[]",
    'sub/b.ts': "import { type C } from '../c.js'\nexport type B = C[]",
    'c.ts': last,
  })
  const overrideConfig = {
    files: ['**/*.ts'],
    languageOptions: { parser: ts.parser },
    plugins: { local: { rules: { circle: noImportCircle } } },
    rules: { 'local/circle': 'error' },
  }
  const [result] = await new ESLint({ cwd, overrideConfigFile: true, overrideConfig }).lintFiles(
    join(cwd, 'a.ts'),
  )
  return result.messages.map(({ message }) => message)
}

test.each([
  "import type { A } from './a.js'",
  "export type { A } from './a.js'",
  "export type C = import('./a.js').A",
  "await import('./a.js')",
])('the linter finds a circle that ends in %s', async (last) => {
  expect(await complaintsOf(last)).toEqual(['A circle of imports: a.ts > sub/b.ts > c.ts > a.ts'])
})

test('the linter takes no comment for an import', async () => {
  expect(await complaintsOf("// import './a.js'\nexport type C = number")).toEqual([])
})
