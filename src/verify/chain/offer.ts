import type { ByteRange } from '../../util/ranges.js'
import { STATE_BYTES } from '../kernels/sha256.js'
import type { Root, TreeOffer } from '../types.js'
import { Chain } from './chain.js'
import { CHAIN_LAYOUT, HEADER_BYTES, segmentCountFor, segmentLengthFor } from './format.js'

/** Somebody's chain file, whose header is sound. All else in it is a claim. */
export class ChainOffer implements TreeOffer {
  readonly blockSize: number
  readonly layout = CHAIN_LAYOUT
  readonly provisional = true

  constructor(
    private readonly root: Root,
    readonly size: number,
    private readonly read: (range: ByteRange, signal: AbortSignal) => Promise<Uint8Array>,
  ) {
    this.blockSize = segmentLengthFor(size)
  }

  createTree(): Chain {
    return new Chain(this.root, this.size)
  }

  /** For `Chain.follow`. */
  states(signal: AbortSignal): Promise<Uint8Array> {
    const end = HEADER_BYTES + (segmentCountFor(this.size) - 1) * STATE_BYTES
    return this.read({ start: HEADER_BYTES, end }, signal)
  }

  /** The state before the segment that starts at `offset`, which is not the first. */
  stateAt(offset: number, signal: AbortSignal): Promise<Uint8Array> {
    const start = HEADER_BYTES + (offset / this.blockSize - 1) * STATE_BYTES
    return this.read({ start, end: start + STATE_BYTES }, signal)
  }
}
