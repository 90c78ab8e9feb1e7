import type { ByteRange } from '../../util/ranges.js'
import type { VerifiedSegment } from '../../verify/types.js'

/** Where a download's bytes go. Offsets are those of the whole file, even if only a range of it is kept. */
export interface Output {
  /** Keeps `part` of the segment. */
  write(segment: VerifiedSegment, part: ByteRange): Promise<void>
  /** Keeps bytes that no hash covers yet. They are never served. */
  stage(offset: number, bytes: Uint8Array): Promise<void>
}
