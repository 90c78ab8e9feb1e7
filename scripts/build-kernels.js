// Compiles the AssemblyScript kernels to dist/kernels/*.wasm.
//
// AssemblyScript has no macros, and hash rounds are only fast unrolled. So an import of './NAME-rounds' is
// answered with the text that NAME-rounds.js exports; that text never reaches the disk.
import { createHash } from 'node:crypto'
import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { basename, join } from 'node:path'
import { fileURLToPath, pathToFileURL } from 'node:url'

const KERNELS = ['tiger', 'keccak', 'skein', 'blake3', 'sha256']
const FLAGS = ['-O3', '--runtime', 'stub', '--noAssert', '--enable', 'simd', '--use', 'abort=']
const SOURCES = fileURLToPath(new URL('../src/verify/kernels/assembly', import.meta.url))
const OUTPUT = fileURLToPath(new URL('../dist/kernels', import.meta.url))
const STAMP = join(OUTPUT, 'inputs.sha256')

const outputOf = (kernel) => join(OUTPUT, `${kernel}.wasm`)

function digestOfInputs() {
  const hash = createHash('sha256')
  hash.update(createRequire(import.meta.url)('assemblyscript/package.json').version)
  hash.update(readFileSync(fileURLToPath(import.meta.url)))
  for (const name of readdirSync(SOURCES).sort()) hash.update(name).update(readFileSync(join(SOURCES, name)))
  return hash.digest('hex')
}

async function readSource(name) {
  const path = join(SOURCES, basename(name))
  if (name.endsWith('-rounds.ts')) return (await import(pathToFileURL(path.replace(/ts$/, 'js')))).default
  return existsSync(path) ? readFileSync(path, 'utf8') : null
}

async function compile(kernel) {
  // Loading the compiler takes a second, which an up-to-date build should not pay.
  const asc = await import('assemblyscript/asc')
  const { error, stderr } = await asc.main([`${kernel}.ts`, '--outFile', 'kernel.wasm', ...FLAGS], {
    readFile: readSource,
    writeFile: (_name, bytes) => writeFileSync(outputOf(kernel), bytes),
  })
  if (error) throw new Error(`the ${kernel} kernel does not compile: ${error.message}\n${stderr}`)
}

const inputs = digestOfInputs()
const built = [STAMP, ...KERNELS.map(outputOf)].every(existsSync)
if (!built || readFileSync(STAMP, 'utf8') !== inputs) {
  mkdirSync(OUTPUT, { recursive: true })
  // A build that stops half way must not pass for the previous one.
  writeFileSync(STAMP, '')
  for (const kernel of KERNELS) await compile(kernel)
  writeFileSync(STAMP, inputs)
}
