// A walk and a Fuchsia tree over the same bytes, for the price of the walk alone. A walk cannot be spread over lanes,
// but a processor with SHA instructions runs a second lane in the time that the first waits for its own results.
import { lanesFor, type Sha256Lanes } from '../kernels/sha256-lanes.js'
import { STATE_BYTES } from '../kernels/sha256.js'
import { fuchsiaLeaves } from '../schemes/fuchsia.js'
import type { Walk } from './walk.js'

/** For a walk from one state, over whole segments that do not end the file. */
export function walkWithLeaves(
  lanes: Sha256Lanes,
  { starts, segment, offset }: Walk,
  data: Uint8Array,
): [states: Uint8Array, leaves: Uint8Array] {
  const [count, leavesInEach] = [data.length / segment, segment / fuchsiaLeaves(0).leafBytes]
  const states = new Uint8Array(count * STATE_BYTES)
  const leaves = new Uint8Array(count * leavesInEach * STATE_BYTES)
  const state = Uint8Array.from(starts)
  for (let index = 0; index < count; index++) {
    const bytes = data.subarray(index * segment, (index + 1) * segment)
    const output = leaves.subarray(index * leavesInEach * STATE_BYTES)
    lanes.digestLeaves(bytes, fuchsiaLeaves(offset + index * segment), output, state)
    states.set(state, index * STATE_BYTES)
  }
  return [states, leaves]
}

/** The lanes for `walkWithLeaves`, if it fits and is the quicker way. */
export function lanesForBoth(
  { starts, segment, offset, size }: Walk,
  length: number,
): Sha256Lanes | undefined {
  const fits = starts.length === STATE_BYTES && length % segment === 0 && offset + length < size
  const lanes = fits ? lanesFor(length) : undefined
  return lanes?.isSecondLaneFree ? lanes : undefined
}
