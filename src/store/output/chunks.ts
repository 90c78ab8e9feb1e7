// The chunks that a pipe gives its reader. They wait long enough to outlive the quick collections, so left to the
// collector they would take 50 MiB more than is in use. A reader that is done with one gives it back.
import type { Readable, Writable } from 'node:stream'
import { KiB, MiB } from '../../util/units.js'

/** Small buffers are reused by the allocator, where large ones would each be mapped afresh. */
export const CHUNK_BYTES = 64 * KiB
const MAX_SPARE_CHUNKS = (16 * MiB) / CHUNK_BYTES

const spare: Buffer[] = []

export function chunkOf(bytes: Uint8Array): Buffer {
  if (bytes.length < CHUNK_BYTES) return Buffer.from(bytes)
  return (spare.pop() ?? Buffer.allocUnsafeSlow(CHUNK_BYTES)).fill(bytes)
}

function giveBack(chunk: Buffer): void {
  const isWhole = chunk.length === CHUNK_BYTES && chunk.buffer.byteLength === CHUNK_BYTES
  if (isWhole && spare.length < MAX_SPARE_CHUNKS) spare.push(chunk)
}

/** As `pipe` with `end: false`, for a stream that has no other reader and an outlet that keeps no chunk once it is written. */
export function pour(from: Readable, into: Writable): void {
  const resume = (): void => void from.resume()
  into.on('drain', resume)
  from.once('close', () => into.off('drain', resume))
  from.on('data', (chunk: Buffer) => {
    if (!into.write(chunk, () => giveBack(chunk))) from.pause()
  })
}
