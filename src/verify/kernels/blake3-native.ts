// BLAKE3's own Rust code, through the optional package @napi-rs/blake-hash. It gives no subtrees, so it serves only
// where a root alone is wanted, and cannot share one file among threads.
import { createRequire } from 'node:module'
import { availableParallelism } from 'node:os'
import { log, swallow } from '../../util/debug-log.js'
import { MiB } from '../../util/units.js'

export interface Blake3Hasher {
  update(data: Uint8Array): unknown
  digestBuffer(): Uint8Array
}

type HasherClass = new () => Blake3Hasher

/** The WebAssembly kernel hashes this much in the time that the package takes to load. */
const WORTH_LOADING_BYTES = 16 * MiB
/** With x86's wide vectors, one thread of it does as much as this many of the kernel. */
const WORTH_THREADS = 3

/** The longest of BLAKE3's published vectors, which fills the widest lanes. */
const KNOWN = { length: 102_400, root: 'bc3e3d41a1146b069abffad3c0d44860cf664390afce4d9661f7902e7943e085' }

function passesSelfTest(Hasher: HasherClass): boolean {
  const period = Uint8Array.from({ length: 251 }, (_, index) => index)
  const sample = Buffer.alloc(KNOWN.length, period)
  const hasher = new Hasher()
  hasher.update(sample.subarray(0, 1025))
  hasher.update(sample.subarray(1025))
  return Buffer.from(hasher.digestBuffer()).toString('hex') === KNOWN.root
}

/** Nothing if the package is not installed, has no build for this system, or gives a wrong result. */
export function nativeBlake3(
  load = (): unknown => createRequire(import.meta.url)('@napi-rs/blake-hash'),
): HasherClass | undefined {
  try {
    const { Blake3Hasher } = load() as { Blake3Hasher: HasherClass }
    return passesSelfTest(Blake3Hasher) ? Blake3Hasher : undefined
  } catch (error) {
    return swallow(error)
  }
}

let loaded: { Hasher: HasherClass | undefined } | undefined

/** A new hasher, if it would have the root of `size` bytes sooner than the kernel on every core. */
export function quickerBlake3(size: number): Blake3Hasher | undefined {
  if (size < WORTH_LOADING_BYTES || process.arch !== 'x64' || availableParallelism() > WORTH_THREADS)
    return undefined
  loaded ??= { Hasher: nativeBlake3() }
  const { Hasher } = loaded
  log('debug', 'check', () => `a BLAKE3 root comes from ${Hasher ? 'native code' : 'WebAssembly'}`)
  return Hasher && new Hasher()
}
