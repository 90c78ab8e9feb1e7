// When a request's bytes are handed on, by a clock that the test turns.
import { expect, onTestFinished, test, vi } from 'vitest'
import { Receiver } from '../../src/download/schedule/receiver.js'
import { BufferPool } from '../../src/util/buffer-pool.js'
import { KiB, MiB } from '../../src/util/units.js'
import { randomData } from '../support/data.js'

const DATA = randomData(MiB)
const [BLOCK, CHUNK] = [16 * KiB, 10_000]

async function segmentsAt(msPerChunk: number, budget: number) {
  let now = 0
  const clock = vi.spyOn(performance, 'now').mockImplementation(() => now)
  onTestFinished(() => clock.mockRestore())
  const segments: { offset: number; bytes: Buffer; at: number }[] = []
  const receiver = new Receiver({
    range: { start: 0, end: MiB },
    buffers: new BufferPool(budget),
    flow: { meters: [], limiters: [] },
    signal: new AbortController().signal,
    segmentEnd: (start) => start + 512 * KiB,
    usefulEnd: (end) => end - (end % BLOCK),
    onSegment: async (offset, bytes) => void segments.push({ offset, bytes: Buffer.from(bytes), at: now }),
    onBytes() {},
    onBlocked() {},
  })
  for (let at = 0; at < MiB; at += CHUNK, now += msPerChunk)
    if (!receiver.write(DATA.subarray(at, at + CHUNK))) await receiver.drained()
  await receiver.finish()
  expect(Buffer.concat(segments.map(({ bytes }) => bytes)).equals(DATA)).toBe(true)
  return segments
}

test.each([512 * KiB, 64 * MiB])(
  'a slow request hands over whole blocks early, with %i bytes of buffers',
  async (budget) => {
    const segments = await segmentsAt(100, budget)
    expect(segments[0].at).toBeLessThanOrEqual(500)
    expect(segments.filter(({ offset }) => offset % BLOCK !== 0)).toEqual([])
  },
)

test('a fast request hands over full segments', async () => {
  expect((await segmentsAt(1, 64 * MiB)).map(({ offset }) => offset)).toEqual([0, 512 * KiB])
})
