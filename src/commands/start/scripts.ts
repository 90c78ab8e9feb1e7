// Loads the scripts that scripts/join-chunks.js writes. Each is a CommonJS module, wrapped in a function.
import { readFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { join } from 'node:path'
import { Script } from 'node:vm'
import type { CodeCache } from './code-cache.js'

type Load = (id: string) => unknown

type Wrapped = (
  exports: object,
  require: Load,
  module: { exports: object },
  filename: string,
  dirname: string,
  importPackage: (name: string) => Promise<unknown>,
) => void

/** Gives the `require` of the scripts in `folder`. */
export function scriptLoader(folder: string, cache?: CodeCache): Load {
  const modules = new Map<string, { exports: object }>()

  function run(id: string): { exports: object } {
    const module = { exports: {} }
    modules.set(id, module)
    const filename = join(folder, id)
    const source = readFileSync(filename)
    const script = cache?.compile(filename, source) ?? new Script(source.toString(), { filename })
    // A script that comes from a cache cannot use `import()` itself.
    ;(script.runInThisContext() as Wrapped)(
      module.exports,
      load,
      module,
      filename,
      folder,
      (name) => import(name),
    )
    return module
  }

  function load(id: string): unknown {
    if (id.startsWith('./')) return (modules.get(id) ?? run(id)).exports
    return process.getBuiltinModule(id) ?? createRequire(join(folder, 'main.js'))(id)
  }

  return load
}
