import { type Absorbing, lazyKernel } from './kernel.js'

interface Calls extends Absorbing {
  begin(type: number): void
}

export interface SkeinOptions {
  /** The size of the digest: any whole number of bytes. A short digest is not the start of a longer one. */
  bits: number
  key?: Uint8Array
  personalization?: Uint8Array
}

const STATE_BYTES = 64
const STEP = { key: 0, config: 4, personalization: 8, message: 48, output: 63 }
const SCHEMA_AND_VERSION = Buffer.from('SHA3\x01\0\0\0')

const load = lazyKernel<Calls>('skein')

function ubi(chain: Uint8Array, type: number, message: Uint8Array): Uint8Array {
  const kernel = load()
  kernel.put(chain)
  kernel.calls.begin(type)
  kernel.absorb(message)
  return kernel.take(STATE_BYTES)
}

function word(value: number): Uint8Array {
  const bytes = Buffer.alloc(8)
  bytes.writeBigUInt64LE(BigInt(value))
  return bytes
}

/** Skein-512, version 1.3. An empty key or personalization is the same as none. */
export function skein512(data: Uint8Array, { bits, key, personalization }: SkeinOptions): Uint8Array {
  if (!(bits > 0 && bits % 8 === 0)) {
    throw new RangeError(`the digest size must be a positive multiple of 8 bits, not ${bits}`)
  }
  let chain: Uint8Array = new Uint8Array(STATE_BYTES)
  if (key?.length) chain = ubi(chain, STEP.key, key)
  chain = ubi(chain, STEP.config, Buffer.concat([SCHEMA_AND_VERSION, word(bits)], 32))
  if (personalization?.length) chain = ubi(chain, STEP.personalization, personalization)
  chain = ubi(chain, STEP.message, data)

  const digest = new Uint8Array(bits / 8)
  for (let start = 0; start < digest.length; start += STATE_BYTES) {
    digest.set(ubi(chain, STEP.output, word(start / STATE_BYTES)).subarray(0, digest.length - start), start)
  }
  return digest
}
