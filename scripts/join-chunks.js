// esbuild makes a chunk for each set of commands that share code, so a plain `get` would load nearly 50 files, at up
// to a millisecond each. This joins the chunks that load together, and writes the result.
import { transform } from 'esbuild'
import { dirname, isAbsolute, relative, resolve } from 'node:path'
import { rolldown } from 'rolldown'

const HTTP = 'src/net/http/client.ts'

/** The chunks that load when these sources do. */
function chunksOf(sources, outputs) {
  const entryOf = (source) => {
    const chunk = Object.keys(outputs).find((path) => outputs[path].entryPoint === source)
    if (!chunk) throw new Error(`${source} starts no chunk`)
    return chunk
  }
  const found = new Set(sources.map(entryOf))
  for (const chunk of found) {
    for (const { path, kind, external } of outputs[chunk].imports) {
      if (kind === 'import-statement' && !external) found.add(path)
    }
  }
  return found
}

/** A chunk goes to the first of `groups` whose sources load it. */
async function join({ metafile, outputFiles }, entry, groups, output) {
  const texts = new Map(outputFiles.map(({ path, text }) => [path, text]))
  const members = Object.entries(groups).map(([name, sources]) => [name, chunksOf(sources, metafile.outputs)])
  const groupOf = (id) => {
    const path = relative('.', id).replaceAll('\\', '/')
    // Joined with others, the library's entry would export what they share.
    if (path === 'dist/index.js') return null
    if (id.includes('rolldown/runtime')) return members[0][0]
    return members.find(([, chunks]) => chunks.has(path))?.[0] ?? null
  }
  const fromEsbuild = {
    name: 'esbuild',
    resolveId: (id, importer) => resolve(importer ? dirname(importer) : '.', id),
    load: (id) => texts.get(id),
  }
  const bundle = await rolldown({
    input: resolve(entry),
    platform: 'node',
    external: (id) => !id.startsWith('.') && !isAbsolute(id),
    treeshake: false,
    preserveEntrySignatures: 'allow-extension',
    plugins: [fromEsbuild],
  })
  await bundle.write({
    codeSplitting: { groups: [{ name: groupOf, debugName: 'start' }], includeDependenciesRecursively: false },
    comments: { jsdoc: false },
    ...output,
  })
  await bundle.close()
}

export const joinLibrary = (built) =>
  join(
    built,
    'dist/index.js',
    { engine: ['src/index.ts', HTTP] },
    { dir: 'dist', chunkFileNames: 'chunks/[name]-[hash].js' },
  )

// Makes each file what src/commands/start/scripts.ts loads. V8 keeps a script's text in memory, so it is made short,
// and ASCII, which takes one byte a letter. Lines stay short too: Node prints the whole line of an uncaught error.
async function scriptOf(text) {
  const { code } = await transform(text.replace(/(?<![.\w$])import\((?=")/g, 'importPackage('), {
    minifyWhitespace: true,
    lineLimit: 200,
    legalComments: 'none',
  })
  // esbuild has escaped all but regular expressions.
  const ascii = code.replace(
    /[\u0080-\uffff]/g,
    (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`,
  )
  return `(function (exports, require, module, __filename, __dirname, importPackage) {${ascii}})`
}

const asScripts = {
  name: 'scripts',
  async generateBundle(_options, chunks) {
    await Promise.all(Object.values(chunks).map(async (chunk) => (chunk.code = await scriptOf(chunk.code))))
  },
}

export const joinCommand = (built) =>
  join(
    built,
    'dist/main.js',
    {
      commands: ['src/commands/main.ts', 'src/verify/hashing/files.ts'],
      engine: ['src/commands/get/run.ts', HTTP],
      peers: ['src/net/peer/network.ts'],
    },
    {
      dir: 'dist/command',
      format: 'cjs',
      strict: true,
      chunkFileNames: '[name]-[hash].js',
      minify: false,
      plugins: [asScripts],
    },
  )
