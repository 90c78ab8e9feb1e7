// Builds dist/. Type declarations are tsc's job (npm run build).
import { build } from 'esbuild'
import { execFile } from 'node:child_process'
import { chmodSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import { trimPackages, withBuiltinsOnDemand } from './build-plugins.js'
import { joinCommand, joinLibrary } from './join-chunks.js'

process.chdir(fileURLToPath(new URL('..', import.meta.url)))
await import('./build-kernels.js')
await import('./build-web.js')

const manifestOf = (folder) => JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'))
const { dependencies } = manifestOf('.')

// What package.json lists under `dependencies` stays outside, so that users get its fixes. libp2p is bundled:
// as hundreds of modules it takes half a second longer to load, and rootget relies on details of its versions.
const keepDependenciesOutside = (except = []) => ({
  name: 'dependencies',
  setup: ({ onResolve }) =>
    onResolve({ filter: /^[^./]/ }, ({ path, importer }) => {
      const [name] = /^(@[^/]+\/)?[^/]+/.exec(path)
      const isOutside = name in dependencies && !except.includes(name) && !importer.includes('node_modules')
      return isOutside ? { external: true } : undefined
    }),
})

// The command has its own copy of these, as Node takes milliseconds to load each. A package that is only an ES module
// must be listed here or be imported by `import()`, since Node 22 could not `require` one before 22.12.
const IN_THE_COMMAND = ['@noble/ciphers', 'ipaddr.js', 'lru-cache', 'p-limit', 'pretty-bytes', 'valibot']

const common = {
  outdir: 'dist',
  bundle: true,
  format: 'esm',
  platform: 'node',
  target: 'node20.19',
  logLevel: 'warning',
  write: false,
}

/** Builds one file of dist/ that holds all its code. */
async function buildAlone(source, options) {
  const define = { MANIFEST: '"../package.json"' }
  const { outputFiles } = await build({ ...common, entryPoints: [source], define, ...options })
  for (const { path, text } of outputFiles) writeFileSync(path, withBuiltinsOnDemand(text))
}

const split = { ...common, chunkNames: 'chunks/[name]-[hash]', splitting: true, metafile: true }
for (const folder of ['dist/chunks', 'dist/command']) rmSync(folder, { recursive: true, force: true })
const [library, command] = await Promise.all([
  build({
    ...split,
    entryPoints: ['src/index.ts'],
    plugins: [keepDependenciesOutside(), ...trimPackages],
    // Some of the bundled packages are CommonJS, and ask for Node's own modules by `require`.
    banner: { js: 'const require = (name) => process.getBuiltinModule(name);' },
  }),
  build({
    ...split,
    entryPoints: ['src/commands/main.ts'],
    plugins: [keepDependenciesOutside(IN_THE_COMMAND), ...trimPackages],
    define: { MANIFEST: '"../../package.json"' },
  }),
  // The package's command is CommonJS, since Node takes 4 ms to set up for ES modules. Scripts may name cli.js.
  buildAlone('src/cli.ts', {
    format: 'cjs',
    outExtension: { '.js': '.cjs' },
    define: { 'import.meta.dirname': '__dirname' },
  }),
  buildAlone('src/cli.ts'),
  // A worker reads no XML.
  buildAlone('src/verify/hashing/hash-worker.ts', { external: ['../util/xml.js'] }),
  promisify(execFile)(process.execPath, ['--import', 'tsx', 'scripts/manual-page.ts']),
])
await Promise.all([joinLibrary(library), joinCommand(command)])
for (const file of ['dist/cli.cjs', 'dist/cli.js']) chmodSync(file, 0o755)

const bundled = new Set(
  Object.keys({ ...library.metafile.inputs, ...command.metafile.inputs }).flatMap(
    (path) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(path)?.[0] ?? [],
  ),
)
const notices = [...bundled].sort().map((folder) => {
  const { name, version, license } = manifestOf(folder)
  const texts = readdirSync(folder)
    .filter((file) => /^licen[cs]e/i.test(file))
    .map((file) => readFileSync(join(folder, file), 'utf8').trim())
  return [`${name} ${version} (${license})`, ...texts].join('\n\n')
})
writeFileSync('dist/THIRD-PARTY-NOTICES.txt', `${notices.join(`\n\n${'-'.repeat(80)}\n\n`)}\n`)
