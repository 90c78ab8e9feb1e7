import type { ByteRange } from '../../util/ranges.js'
import type { SourceRecord } from '../sources/source-record.js'

/** A range that one source has been asked for. */
export interface Request {
  readonly source: SourceRecord
  readonly range: ByteRange
  /** `preparing`: its hashes are being fetched. `settling`: it is off the network, and its bytes are being checked. */
  phase: 'preparing' | 'receiving' | 'settling'
  /** The next byte to arrive. */
  position: number
  startedAt: number
  heardAt: number
  /** It has been silent for long, and is still waited for. */
  quiet: boolean
  /** It waits for our disk, our reader or our limit, which is not the source's fault. */
  blocked: boolean
}
