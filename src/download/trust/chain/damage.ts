import { Donor } from '../../../store/output/donor.js'
import { BufferPool } from '../../../util/buffer-pool.js'
import { throwIfInterrupted } from '../../../util/errors.js'
import { lengthOf, piecesOf, RangeSet, type ByteRange } from '../../../util/ranges.js'
import { MiB } from '../../../util/units.js'
import type { Chain } from '../../../verify/chain/chain.js'

const buffers = new BufferPool(16 * MiB)

/** The segments of a local file that do not link, or that it lacks. Before the last of them, that is only the chain's word. */
export async function unlinkedIn(path: string, chain: Chain, signal: AbortSignal): Promise<ByteRange[]> {
  const all = { start: 0, end: chain.size }
  const linked = new RangeSet()
  const file = await Donor.open(path)
  try {
    const end = file.size >= chain.size ? chain.size : chain.blockAt(file.size).start
    for (const piece of piecesOf({ start: 0, end }, Math.max(2 * MiB, chain.blockSize))) {
      throwIfInterrupted(signal)
      const bytes = await buffers.acquire(lengthOf(piece), signal)
      try {
        await file.read(piece.start, bytes)
        for (const { passage, isLinked } of chain.stretchesOf(await chain.pass(piece.start, bytes), piece))
          if (isLinked) linked.add(passage.range)
      } finally {
        buffers.release(bytes)
      }
    }
  } finally {
    await file.close()
  }
  return linked.gaps(all)
}
