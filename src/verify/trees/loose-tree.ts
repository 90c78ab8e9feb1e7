// A Swarm chunk tree of any shape, spelled out in pre-order: see docs/formats.md.
import { FormatError, VerificationError } from '../../util/errors.js'
import { itemAt } from '../../util/lists.js'
import type { ByteRange } from '../../util/ranges.js'
import { MiB } from '../../util/units.js'
import { swarmChunk } from '../kernels/keccak.js'
import type { TreeBytes } from '../scheme.js'
import { SWARM_HEADER_BYTES } from '../schemes/swarm.js'
import type { Root, TreeOffer, TreeView, Verdict, VerifiedTree } from '../types.js'
import { judge, requireWholeBlocks, sameBytes } from '../checkers/verdict.js'

export const MAX_LOOSE_TREE_BYTES = 16 * MiB
export const MAX_LOOSE_DEPTH = 64
const CHUNK = 4096
const DIGEST = 32
const RECORD = 9

/** It is read whole, so it is its own offer. A leaf's length is proven only by its data, hence `provisional`. */
class LooseTree implements VerifiedTree, TreeOffer {
  readonly blockSize = CHUNK
  readonly layout = 'Swarm chunks of any shape'
  readonly provisional = true
  /** Where each leaf ends in the data, and where its hash lies in the tree file. */
  readonly #ends: number[] = []
  readonly #hashes: number[] = []
  readonly #bytes: Buffer
  #at = SWARM_HEADER_BYTES

  constructor(
    readonly root: Root,
    readonly size: number,
    bytes: Buffer,
  ) {
    this.#bytes = bytes
    const { span, hash } = this.#readChunk(1)
    if (span !== size || this.#at !== bytes.length)
      throw new FormatError('its chunks do not make one tree of its size')
    if (!sameBytes(hash, root.digest)) throw new VerificationError('its tree does not match the root')
  }

  #readChunk(depth: number): { span: number; hash: Uint8Array } {
    if (depth > MAX_LOOSE_DEPTH) throw new FormatError(`it is more than ${MAX_LOOSE_DEPTH} chunks deep`)
    const bytes = this.#bytes
    if (this.#at + RECORD + DIGEST > bytes.length) throw new FormatError('it ends in the middle of a chunk')
    const span = Number(bytes.readBigUInt64LE(this.#at))
    const count = bytes.readUInt8(this.#at + 8)
    this.#at += RECORD
    if (count === 0) {
      if (span < 1 || span > CHUNK) throw new FormatError(`it has a leaf of ${span} bytes`)
      this.#ends.push((this.#ends.at(-1) ?? 0) + span)
      this.#hashes.push(this.#at)
      this.#at += DIGEST
      return { span, hash: bytes.subarray(this.#at - DIGEST, this.#at) }
    }
    const children = Array.from({ length: count }, () => this.#readChunk(depth + 1))
    // An inner chunk is told from a leaf by being shorter than its span.
    const payload = Buffer.concat(children.map(({ hash }) => hash))
    if (
      payload.length > CHUNK ||
      payload.length >= span ||
      span !== children.reduce((sum, c) => sum + c.span, 0)
    ) {
      throw new FormatError('it has an inner chunk that is not well-formed')
    }
    return { span, hash: swarmChunk(span, payload, 'plain') }
  }

  #leafAt(offset: number): number {
    let low = 0
    for (let high = this.#ends.length - 1; low < high;) {
      const middle = Math.floor((low + high) / 2)
      if (itemAt(this.#ends, middle) > offset) high = middle
      else low = middle + 1
    }
    return low
  }

  blockAt(offset: number): ByteRange {
    const leaf = this.#leafAt(offset)
    return { start: this.#ends[leaf - 1] ?? 0, end: itemAt(this.#ends, leaf) }
  }

  verify(offset: number, bytes: Uint8Array): Promise<Verdict> {
    requireWholeBlocks(this, offset, bytes.length)
    const actual: Uint8Array[] = []
    const trusted: Uint8Array[] = []
    for (let leaf = this.#leafAt(offset), at = 0; at < bytes.length; leaf++) {
      const [end, hashAt] = [itemAt(this.#ends, leaf) - offset, itemAt(this.#hashes, leaf)]
      const data = bytes.subarray(at, end)
      at = end
      actual.push(swarmChunk(data.length, data, 'plain'))
      trusted.push(this.#bytes.subarray(hashAt, hashAt + DIGEST))
    }
    const digests = { actual: Buffer.concat(actual), trusted: Buffer.concat(trusted), width: DIGEST }
    return Promise.resolve(judge(this, { offset, bytes }, digests))
  }

  verifySpooled(): never {
    throw new RangeError('a Swarm chunk is never too large to buffer')
  }

  view(): TreeView {
    return { length: this.#bytes.length, read: ({ start, end }) => this.#bytes.subarray(start, end) }
  }

  createTree = (): VerifiedTree => this
  accepts = (offer: TreeOffer): boolean => offer instanceof LooseTree && offer.#bytes.equals(this.#bytes)
  has = (): boolean => true
  load = (): Promise<void> => Promise.resolve()
  close(): void {}
}

export async function openLooseTree(root: Root, size: number, file: TreeBytes): Promise<TreeOffer> {
  if (file.total > MAX_LOOSE_TREE_BYTES) {
    throw new FormatError(`a Swarm tree of its own shape may take ${MAX_LOOSE_TREE_BYTES / MiB} MiB at most`)
  }
  return new LooseTree(root, size, await file.read({ start: 0, end: file.total }))
}
