import { once } from 'node:events'
import { Readable, Writable } from 'node:stream'
import { expect, test } from 'vitest'
import { CHUNK_BYTES, chunkOf, pour } from '../../src/store/output/chunks.js'
import { randomData, sha256 } from '../support/data.js'

test("a chunk's memory is used again, but only once a slow outlet has written it", async () => {
  const data = randomData(50 * CHUNK_BYTES + 7)
  const memories = new Set()
  const written = []
  let at = 0
  const from = new Readable({
    read() {
      const chunk = at < data.length ? chunkOf(data.subarray(at, (at += CHUNK_BYTES))) : null
      memories.add(chunk?.buffer)
      this.push(chunk)
    },
  })
  const into = new Writable({
    highWaterMark: 3 * CHUNK_BYTES,
    write: (chunk, _, done) => void setImmediate(() => (written.push(Buffer.from(chunk)), done())),
  })
  pour(from, into)
  await once(from, 'close')
  await once(into.end(), 'finish')
  expect(sha256(Buffer.concat(written))).toBe(sha256(data))
  expect(memories.size).toBeLessThan(12)
  expect(into.listenerCount('drain')).toBe(0)
})
