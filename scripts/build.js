// Builds dist/. Type declarations are tsc's job (npm run build).
import { build } from 'esbuild'
import { chmodSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { joinChunks } from './join-chunks.js'

process.chdir(fileURLToPath(new URL('..', import.meta.url)))
await import('./build-kernels.js')
await import('./build-web.js')

const manifestOf = (folder) => JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'))
const { dependencies } = manifestOf('.')

// What package.json lists under `dependencies` stays outside, so that users get its fixes. libp2p is bundled:
// as hundreds of modules it takes half a second longer to load, and rootget relies on details of its versions.
const keepDependenciesOutside = {
  name: 'dependencies',
  setup: ({ onResolve }) =>
    onResolve({ filter: /^[^./]/ }, ({ path, importer }) => {
      const [name] = /^(@[^/]+\/)?[^/]+/.exec(path)
      return name in dependencies && !importer.includes('node_modules') ? { external: true } : undefined
    }),
}

// What undici's client asks for and rootget has no use of, or not at once. Each would add to the start of every `get`.
const UNDICI_STUBS = {
  // Only for a request that has a body.
  '../web/fetch/body.js': '',
  'node:http': '',
  'node:assert':
    "module.exports = (holds, message = 'undici: assertion failed') => { if (!holds) throw new Error(message) }",
  // One of the parser's two builds is enough: the one that runs everywhere.
  '../llhttp/llhttp_simd-wasm.js': "module.exports = require('undici/lib/llhttp/llhttp-wasm.js')",
  './client-h2.js': "module.exports = (...args) => require('undici/lib/dispatcher/client-h2.js')(...args)",
}
const trimUndici = {
  name: 'undici',
  setup({ onResolve, onLoad }) {
    onResolve({ filter: /^(\.|node:)/ }, ({ path, importer }) =>
      path in UNDICI_STUBS && /node_modules.undici/.test(importer) ? { path, namespace: 'stub' } : undefined,
    )
    onLoad({ filter: /./, namespace: 'stub' }, ({ path }) => ({
      contents: UNDICI_STUBS[path],
      resolveDir: '.',
    }))
  },
}

const common = {
  outdir: 'dist',
  bundle: true,
  format: 'esm',
  platform: 'node',
  target: 'node20.19',
  logLevel: 'warning',
}
rmSync('dist/chunks', { recursive: true, force: true })
const { metafile } = await build({
  ...common,
  entryPoints: ['src/cli.ts', 'src/index.ts'],
  chunkNames: 'chunks/[name]-[hash]',
  splitting: true,
  metafile: true,
  plugins: [keepDependenciesOutside, trimUndici],
  // Some of the bundled packages are CommonJS, and ask for Node's own modules by `require`.
  banner: { js: 'const require = (name) => process.getBuiltinModule(name);' },
})
await joinChunks(metafile.outputs)
await build({ ...common, entryPoints: ['src/verify/hashing/hash-worker.ts'] })
chmodSync('dist/cli.js', 0o755)

const bundled = new Set(
  Object.keys(metafile.inputs).flatMap((path) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(path)?.[0] ?? []),
)
const notices = [...bundled].sort().map((folder) => {
  const { name, version, license } = manifestOf(folder)
  const texts = readdirSync(folder)
    .filter((file) => /^licen[cs]e/i.test(file))
    .map((file) => readFileSync(join(folder, file), 'utf8').trim())
  return [`${name} ${version} (${license})`, ...texts].join('\n\n')
})
writeFileSync('dist/THIRD-PARTY-NOTICES.txt', `${notices.join(`\n\n${'-'.repeat(80)}\n\n`)}\n`)
