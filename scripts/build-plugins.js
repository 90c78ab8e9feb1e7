// What the build changes in the code that it bundles, so that a command starts sooner.
import { readFileSync } from 'node:fs'
import llhttp from 'undici/lib/llhttp/constants.js'

/** Answers those imports of the package `name` that `stubs` has a text for. */
const withStubs = (name, stubs) => ({
  name,
  setup({ onResolve, onLoad }) {
    const inPackage = new RegExp(`node_modules.(@[\\w-]+.)?${name}[\\\\/]`)
    onResolve({ filter: /^(\.|@|node:)/ }, ({ path, importer }) =>
      path in stubs && inPackage.test(importer) ? { path, namespace: name } : undefined,
    )
    onLoad({ filter: /./, namespace: name }, ({ path }) => ({ contents: stubs[path], resolveDir: '.' }))
  },
})

// What undici's client asks for and rootget has no use of, or not at once. Each would add to the start of every `get`.
const undici = withStubs('undici', {
  // Only for a request that has a body.
  '../web/fetch/body.js': '',
  'node:http': '',
  'node:assert':
    "module.exports = (holds, message = 'undici: assertion failed') => { if (!holds) throw new Error(message) }",
  // One of the parser's two builds is enough: the one that runs everywhere.
  '../llhttp/llhttp_simd-wasm.js': "module.exports = require('undici/lib/llhttp/llhttp-wasm.js')",
  // Of its many tables, the client reads two.
  '../llhttp/constants.js': `module.exports = ${JSON.stringify({ ERROR: llhttp.ERROR, TYPE: llhttp.TYPE })}`,
  // A quick way to put a header's name in lower case, which takes longer to build than it saves. undici has another.
  './tree': 'exports.tree = { lookup: () => null }',
  './client-h2.js': "module.exports = (...args) => require('undici/lib/dispatcher/client-h2.js')(...args)",
})

// Only for subcommands that are programs of their own.
const commander = withStubs('commander', { 'node:child_process': '' })

// On Node, Noise hashes with node:crypto, but this package would still start its WebAssembly.
const noise = withStubs('libp2p-noise', {
  '@chainsafe/as-sha256':
    "import { hash } from 'node:crypto'; export const digest = (data) => hash('sha256', data, 'buffer')",
})

// The peer store needs only some fixed order, and the first `localeCompare` takes 10 ms to set up ICU.
const peerStore = {
  name: 'peer-store',
  setup: ({ onLoad }) =>
    onLoad({ filter: /@libp2p.peer-store.dist.src.utils./ }, ({ path }) => ({
      contents: readFileSync(path, 'utf8').replaceAll('a.localeCompare(b)', '(a < b ? -1 : Number(a > b))'),
    })),
}

export const trimPackages = [undici, commander, noise, peerStore]

/**
 * Rewrites a built module's imports of Node's own modules. An `import` reads all their exports, and so loads what they
 * would load only on first use.
 */
export const withBuiltinsOnDemand = (code) =>
  code.replace(
    /^import (\{[^}]*\}) from ("node:[\w/]+");$/gm,
    (_, names, id) => `const ${names.replaceAll(' as ', ': ')} = process.getBuiltinModule(${id});`,
  )
