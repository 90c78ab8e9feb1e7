// An ESLint rule against circles of imports. The plugins' `no-cycle` rules pass over imports of types.
import { existsSync, readFileSync, statSync } from 'node:fs'
import { dirname, relative, resolve } from 'node:path'
import ts from 'typescript'

/** The project's own files that `text` imports in any way, each with the place where it is named. */
function importsIn(path, text) {
  return ts
    .preProcessFile(text)
    .importedFiles.filter(({ fileName }) => fileName.startsWith('.'))
    .map(({ fileName, pos }) => ({ file: resolve(dirname(path), fileName.replace(/\.js$/, '.ts')), pos }))
    .filter(({ file }) => existsSync(file))
}

const known = new Map()

function importsOf(path) {
  const { mtimeMs } = statSync(path)
  if (known.get(path)?.mtimeMs !== mtimeMs) {
    known.set(path, { mtimeMs, imports: importsIn(path, readFileSync(path, 'utf8')) })
  }
  return known.get(path).imports
}

/** The shortest chain of imports from one file to another, if there is one. */
function chain(from, to) {
  const chains = new Map([[from, [from]]])
  for (const [path, way] of chains) {
    if (path === to) return way
    for (const { file } of importsOf(path)) if (!chains.has(file)) chains.set(file, [...way, file])
  }
  return undefined
}

export const noImportCircle = {
  meta: { type: 'problem', schema: [], messages: { circle: 'A circle of imports: {{way}}' } },
  create: (context) => ({
    Program() {
      const { filename, sourceCode } = context
      for (const { file, pos } of importsIn(filename, sourceCode.text)) {
        const back = chain(file, filename)
        if (!back) continue
        const way = [filename, ...back].map((path) => relative(context.cwd, path)).join(' > ')
        context.report({ loc: sourceCode.getLocFromIndex(pos), messageId: 'circle', data: { way } })
      }
    },
  }),
}
