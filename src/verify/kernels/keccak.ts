import { type Absorbing, lazyKernel } from './kernel.js'

interface Calls extends Absorbing {
  begin(): void
  leaves(length: number, bmt: boolean): void
  chunk(span: bigint, length: number, bmt: boolean): void
}

/** `plain` hashes the span and the payload; `bmt` the span and the root of a binary tree over the payload. */
export type ChunkKind = 'plain' | 'bmt'

const DIGEST_BYTES = 32
const CHUNK_BYTES = 4096

const load = lazyKernel<Calls>('keccak')

/** Keccak-256 with its original padding, which is not SHA3-256. */
export function keccak256(data: Uint8Array): Uint8Array {
  const kernel = load()
  kernel.calls.begin()
  kernel.absorb(data)
  return kernel.take(DIGEST_BYTES)
}

/** The hash of each 4096-byte leaf chunk, joined. Empty data is one empty chunk. */
export function swarmChunks(data: Uint8Array, kind: ChunkKind): Uint8Array {
  const kernel = load()
  return kernel.map(data, { inputBytes: CHUNK_BYTES, outputBytes: DIGEST_BYTES }, (length) =>
    kernel.calls.leaves(length, kind === 'bmt'),
  )
}

/** The hash of one chunk, leaf or inner. `span` counts the file's bytes beneath it. */
export function swarmChunk(span: number, payload: Uint8Array, kind: ChunkKind): Uint8Array {
  if (payload.length > CHUNK_BYTES) {
    throw new RangeError(`a chunk holds at most ${CHUNK_BYTES} bytes, not ${payload.length}`)
  }
  const kernel = load()
  kernel.put(payload)
  kernel.calls.chunk(BigInt(span), payload.length, kind === 'bmt')
  return kernel.take(DIGEST_BYTES)
}
