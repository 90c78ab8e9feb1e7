// The hashing that a chain needs, as a job for the pool.
import { lanesFor } from '../kernels/sha256-lanes.js'
import { digestFrom, fastestCompress, STATE_BYTES } from '../kernels/sha256.js'

export interface Walk {
  /** The state before each segment of the data. A segment past their end goes on from the one before it. */
  readonly starts: Uint8Array
  readonly segment: number
  readonly offset: number
  /** The file's. */
  readonly size: number
}

/** The state after each segment of `data`, joined. After the file's last segment, that is the digest. */
export function statesAfter({ starts, segment, offset, size }: Walk, data: Uint8Array): Uint8Array {
  const compress = fastestCompress()
  const count = Math.max(1, Math.ceil(data.length / segment))
  const ends = new Uint8Array(count * STATE_BYTES)
  // Segments whose starts are given do not wait for each other. The file's last is left out, for its padding.
  const independent = Math.min(
    starts.length / STATE_BYTES,
    offset + data.length === size ? count - 1 : Math.floor(data.length / segment),
  )
  const lanes = independent > 1 ? lanesFor(data.length) : undefined
  lanes?.advance(data, segment, starts.subarray(0, independent * STATE_BYTES), ends)
  const done = lanes ? independent : 0
  let state = lanes ? ends.subarray((done - 1) * STATE_BYTES, done * STATE_BYTES) : starts
  for (let index = done; index < count; index++) {
    const at = index * STATE_BYTES
    const bytes = data.subarray(index * segment, (index + 1) * segment)
    if (at < starts.length) state = starts.subarray(at, at + STATE_BYTES)
    const isLast = offset + index * segment + bytes.length === size
    state = isLast ? digestFrom(compress, state, bytes, size) : compress(state, bytes)
    ends.set(state, at)
  }
  return ends
}
