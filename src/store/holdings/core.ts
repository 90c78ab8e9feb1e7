import { UsageError, VerificationError } from '../../util/errors.js'
import type { LeafCipher } from './cipher.js'
import { MAX_LEAF_BYTES, type NodeHash, type PlacedNode, type TreeNode, type TreeRoot } from './nodes.js'
import { Overlay } from './overlay.js'
import { descend, type Proof, type Trail, trailFrom, trailOf, valueAt } from './proof.js'
import { type Change, facingKeys, mergeTrees, setLeaves, splitTree } from './reshape.js'

/** The proof is from a root that the core does not remember. A newer proof may do. */
export class StaleProofError extends VerificationError {}

export interface CoreOptions {
  readonly cipher: LeafCipher
  readonly hash: NodeHash
  readonly overlaySize: number
}

/**
 * The trusted part, which the paper puts in a hardware security module. It holds the root, the leaf key
 * and the overlay, does no I/O, and learns the rest of the tree from proofs.
 */
export class Core {
  readonly #options: CoreOptions
  #overlay: Overlay

  constructor(root: TreeRoot, options: CoreOptions) {
    this.#options = options
    this.#overlay = new Overlay(root, options.overlaySize)
  }

  get root(): TreeRoot {
    return this.#overlay.latest
  }

  /** Starts again from a trusted root, and forgets all others. */
  reset(root: TreeRoot): void {
    this.#overlay = new Overlay(root, this.#options.overlaySize)
  }

  /** The latest record under the proof's key. */
  read(proof: Proof): Uint8Array | undefined {
    return this.open(valueAt(this.#refresh(proof)))
  }

  /** The record in a checked leaf. An empty record is a deleted one. */
  open(value: Uint8Array | undefined): Uint8Array | undefined {
    const record = value && this.#options.cipher.open(value)
    return record?.length ? record : undefined
  }

  /** Sets the records of distinct keys in one change. No record deletes, softly: the leaf stays. */
  write(writes: readonly { proof: Proof; record: Uint8Array | undefined }[]): Change {
    const checked = new Map<TreeNode, PlacedNode>()
    const leaves = writes.flatMap(({ proof, record }) => {
      const trail = this.#refresh(proof, checked)
      const old = this.open(valueAt(trail))
      // A fresh nonce would make a change out of none.
      if (old ? record && Buffer.compare(old, record) === 0 : !record) return []
      const value = this.#options.cipher.seal(record ?? new Uint8Array())
      if (value.length > MAX_LEAF_BYTES) {
        throw new UsageError(`a leaf of ${value.length} bytes is over the limit of ${MAX_LEAF_BYTES}`)
      }
      return { key: proof.key, value, trail }
    })
    if (leaves.length === 0) return { root: this.root, added: [], removed: [] }
    const change = setLeaves(this.root, leaves, this.#options.hash)
    this.#overlay.add(change)
    return change
  }

  /** Splits at the proof's key, and answers for one side from now on. */
  split(proof: Proof, keep: 'left' | 'right'): Change & { other: TreeRoot } {
    const change = splitTree(this.root, proof.key, this.#refresh(proof), keep, this.#options.hash)
    this.reset(change.root)
    return change
  }

  /** Takes in the adjacent tree whose trusted root is `other`, given the proofs of the two facing keys. */
  merge(mine: Proof, other: TreeRoot, theirs: Proof): Change {
    const { hash } = this.#options
    const trail = this.#refresh(mine)
    const [myKey, theirKey] = facingKeys(this.root, other)
    if (mine.key !== myKey) throw new VerificationError('the proof is about another key')
    const change = mergeTrees(this.root, other, [trail, trailFrom(other, theirKey, theirs, hash)], hash)
    this.reset(change.root)
    return change
  }

  /** The trail from the latest root. A node on it is either newer than the proof, or in the proof. */
  #refresh(proof: Proof, checked?: Map<TreeNode, PlacedNode>): Trail {
    if (!this.#overlay.covers(proof.root)) throw new StaleProofError('the proof is not from a recent root')
    const trail = trailOf(proof, this.#options.hash, checked)
    if (proof.root.hash === this.root.hash) return trail
    return descend(this.root, proof.key, ({ hash }) => {
      const node = this.#overlay.node(hash) ?? trail.find((each) => each.hash === hash)
      if (!node) throw new Error('a node is in neither the overlay nor the proof')
      return node
    })
  }
}
