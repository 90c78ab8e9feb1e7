// esbuild makes a chunk for each set of commands that share code, so a plain `get` would load nearly 50 files, at a
// millisecond each. This joins those into two: what the library needs too, and what only the command does.
import { rmSync } from 'node:fs'
import { isAbsolute, relative } from 'node:path'
import { rolldown } from 'rolldown'

const LIBRARY = ['src/index.ts', 'src/net/http/client.ts']
const GET = ['src/cli.ts', 'src/commands/get/run.ts']

/** The chunks that load when these sources do. */
function chunksOf(sources, outputs) {
  const found = new Set(Object.keys(outputs).filter((path) => sources.includes(outputs[path].entryPoint)))
  for (const chunk of found) {
    for (const { path, kind, external } of outputs[chunk].imports) {
      if (kind === 'import-statement' && !external) found.add(path)
    }
  }
  return found
}

/** `outputs` is from esbuild's metafile. */
export async function joinChunks(outputs) {
  const [library, get] = [chunksOf(LIBRARY, outputs), chunksOf([...GET, LIBRARY[1]], outputs)]
  const groupOf = (id) => {
    const path = relative('.', id).replaceAll('\\', '/')
    if (!get.has(path) || !path.includes('/chunks/')) return null
    return library.has(path) ? 'engine' : 'command'
  }
  const bundle = await rolldown({
    input: ['dist/cli.js', 'dist/index.js'],
    platform: 'node',
    external: (id) => !id.startsWith('.') && !isAbsolute(id),
    treeshake: false,
    preserveEntrySignatures: 'allow-extension',
  })
  const output = {
    dir: 'dist',
    chunkFileNames: 'chunks/[name]-[hash].js',
    codeSplitting: { groups: [{ name: groupOf, debugName: 'start' }], includeDependenciesRecursively: false },
    comments: { jsdoc: false },
  }
  const { output: written } = await bundle.write(output)
  await bundle.close()
  const kept = new Set(written.map(({ fileName }) => `dist/${fileName}`))
  for (const path of Object.keys(outputs)) if (!kept.has(path)) rmSync(path)
}
