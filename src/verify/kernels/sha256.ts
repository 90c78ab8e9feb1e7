// SHA-256 from any state, which `node:crypto` cannot do. Node's own OpenSSL does it where the optional package
// koffi can call that, and a WebAssembly kernel everywhere else.
import { hash } from 'node:crypto'
import { log, swallow } from '../../util/debug-log.js'
import { type Absorbing, lazyKernel } from './kernel.js'
import { requireKoffi, type Koffi } from './koffi.js'

/** The state after `blocks`, whose length is a multiple of 64. A state is eight big-endian words, as a digest is. */
export type Compress = (state: Uint8Array, blocks: Uint8Array) => Uint8Array

export const STATE_BYTES = 32
export const FIRST_STATE: Uint8Array = Buffer.from(
  '6a09e667bb67ae853c6ef372a54ff53a510e527f9b05688c1f83d9ab5be0cd19',
  'hex',
)
const BLOCK = 64
/** OpenSSL's SHA256_CTX takes 28 words, and starts with the state. The rest is room for another library's. */
const CONTEXT_WORDS = 64

/** The digest of a message of `size` bytes, from the state before `tail`, which is all the rest of it. */
export function digestFrom(
  compress: Compress,
  state: Uint8Array,
  tail: Uint8Array,
  size: number,
): Uint8Array {
  const whole = tail.length - (tail.length % BLOCK)
  const rest = tail.subarray(whole)
  // The padding is a set bit, zeros, and the message's length in bits, which takes 8 bytes.
  const padded = Buffer.alloc(rest.length + 1 + 8 > BLOCK ? 2 * BLOCK : BLOCK)
  padded.set(rest)
  padded[rest.length] = 0x80
  padded.writeBigUInt64BE(BigInt(size) * 8n, padded.length - 8)
  return compress(compress(state, tail.subarray(0, whole)), padded)
}

const loadKernel = lazyKernel<Absorbing & { begin(): void }>('sha256')

export const portableCompress: Compress = (state, blocks) => {
  const kernel = loadKernel()
  kernel.put(state)
  kernel.calls.begin()
  kernel.absorb(blocks)
  return kernel.take(STATE_BYTES)
}

function openSslCompress(koffi: Koffi): Compress {
  const update = koffi.load(null).func('int SHA256_Update(void *context, const void *data, size_t length)')
  const context = new Uint32Array(CONTEXT_WORDS)
  return (state, blocks) => {
    const words = new DataView(state.buffer, state.byteOffset, STATE_BYTES)
    context.fill(0)
    for (let word = 0; word < 8; word++) context[word] = words.getUint32(4 * word)
    if (blocks.length > 0) update(context, blocks, blocks.length)
    const after = Buffer.allocUnsafe(STATE_BYTES)
    for (const [word, value] of context.subarray(0, 8).entries()) after.writeUInt32BE(value, 4 * word)
    return after
  }
}

/** Whether it gives what `node:crypto` gives, when it is stopped and started again on shared memory. */
export function passesSelfTest(compress: Compress): boolean {
  const sample = new Uint8Array(new SharedArrayBuffer(1021), 1)
  for (const index of sample.keys()) sample[index] = index * index + 7
  const state = compress(FIRST_STATE, sample.subarray(0, 3 * BLOCK))
  const digest = digestFrom(compress, state, sample.subarray(3 * BLOCK), sample.length)
  return hash('sha256', sample, 'buffer').equals(digest)
}

/** Nothing if koffi is not installed, does not find OpenSSL in Node, or gives a wrong result. */
export function nativeCompress(loadKoffi = requireKoffi): Compress | undefined {
  try {
    const compress = openSslCompress(loadKoffi() as Koffi)
    return passesSelfTest(compress) ? compress : undefined
  } catch (error) {
    return swallow(error)
  }
}

let fastest: Compress | undefined

/** It is chosen on first use, once for each thread. */
export function fastestCompress(): Compress {
  if (fastest) return fastest
  fastest = nativeCompress() ?? portableCompress
  log(
    'info',
    'check',
    () => `SHA-256 states come from ${fastest === portableCompress ? 'WebAssembly' : 'OpenSSL'}`,
  )
  return fastest
}
