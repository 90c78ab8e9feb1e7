import pLimit from 'p-limit'
import { type Deferred, deferred } from '../../util/async.js'
import { UsageError } from '../../util/errors.js'
import { itemAt } from '../../util/lists.js'
import type { LeafCipher } from './cipher.js'
import { Core, StaleProofError } from './core.js'
import { ALL_KEYS, checkKey, inRange, type KeyRange, keysUnder, type TreeKey } from './keys.js'
import { BLAKE2S, type NodeHash, type NodeRef, type PlacedNode, type TreeRoot } from './nodes.js'
import type { Proof } from './proof.js'
import { type Change, emptyTree, facingKeys } from './reshape.js'
import { MissingNodeError, type NodeStorage } from './storage.js'
import { leavesOf, storedTree } from './walk.js'

const OVERLAY_SIZE = 128
/** Two commits' worth stay within the overlay, so that a proof seldom has to be read twice. */
const CONCURRENT_WRITES = OVERLAY_SIZE / 4

export interface MerkleRadixTreeOptions {
  cipher: LeafCipher
  /**
   * Keeps each new root somewhere trusted, outside the storage. It is called after the root's nodes are
   * written, and before any that they replace is deleted.
   */
  publish?: (root: TreeRoot) => void | Promise<void>
  /** Default: BLAKE2s-256. */
  hash?: NodeHash
  /** How many changes a proof may be behind. Default: 128. */
  overlaySize?: number
}

/** The changes that the core made while the previous ones were being stored. */
interface Commit {
  root: TreeRoot
  readonly added: Map<string, PlacedNode>
  readonly removed: Map<string, NodeRef>
  readonly done: Deferred<void>
}

/**
 * A Merkle-radix tree in untrusted storage. This is the paper's agent: it reads proofs for a small trusted
 * core, and stores what the core changes. Calls may overlap. Damaged storage gives a VerificationError,
 * never a wrong record.
 */
export class MerkleRadixTree {
  readonly #storage: NodeStorage
  readonly #core: Core
  readonly #hash: NodeHash
  readonly #publish: MerkleRadixTreeOptions['publish']
  readonly #writers = pLimit(CONCURRENT_WRITES)
  #root: TreeRoot
  #waiting?: Commit
  #storing?: Promise<void>

  /** Opens the tree of a trusted root, without reading anything. */
  constructor(storage: NodeStorage, root: TreeRoot, options: MerkleRadixTreeOptions) {
    const { cipher, publish, hash = BLAKE2S, overlaySize = OVERLAY_SIZE } = options
    this.#storage = storage
    this.#root = root
    this.#hash = hash
    this.#publish = publish
    this.#core = new Core(root, { cipher, hash, overlaySize })
  }

  /** Stores and publishes an empty tree, for all keys or for a range of them. */
  static async create(
    storage: NodeStorage,
    options: MerkleRadixTreeOptions & { range?: KeyRange },
  ): Promise<MerkleRadixTree> {
    const { range = ALL_KEYS, hash = BLAKE2S } = options
    checkKey(range.start)
    checkKey(range.end)
    if (range.start > range.end) throw new UsageError('a range of keys cannot end before it starts')
    const { root, added } = emptyTree(range, hash)
    await storage.write(added)
    await options.publish?.(root)
    return new MerkleRadixTree(storage, root, options)
  }

  /** The last root that was published. */
  get root(): TreeRoot {
    return this.#root
  }

  get(key: TreeKey): Promise<Uint8Array | undefined> {
    return this.#withProof(key, (proof) => this.#core.read(proof))
  }

  /** Inserts or updates, and resolves once a root with the record is published. An empty record reads as deleted. */
  put(key: TreeKey, record: Uint8Array): Promise<void> {
    return this.putMany([[key, record]])
  }

  /** A soft delete: the leaf stays, with an empty record. */
  delete(key: TreeKey): Promise<void> {
    return this.putMany([[key, undefined]])
  }

  /** Puts, or deletes where there is no record, all in one change. */
  putMany(entries: Iterable<readonly [TreeKey, Uint8Array | undefined]>): Promise<void> {
    const records = new Map(entries)
    return this.#writers(() =>
      this.#withProofs([...records.keys()], (proofs) =>
        this.#commit(this.#core.write(proofs.map((proof) => ({ proof, record: records.get(proof.key) })))),
      ),
    )
  }

  /** A proof that `key` is present or absent, under the root that the proof names. */
  prove(key: TreeKey): Promise<Proof> {
    return this.#withProof(key, (proof) => proof)
  }

  /** The records under the current root, in no set order. Writes may go on for as long as deletes are delayed. */
  async *entries(): AsyncGenerator<[TreeKey, Uint8Array]> {
    for await (const leaf of leavesOf(storedTree(this.#storage, this.#root, this.#hash))) {
      const record = this.#core.open(leaf.node)
      if (record) yield [keysUnder(leaf.prefix).start, record]
    }
  }

  /**
   * Splits into the keys below `key` (left) and the rest (right). This tree becomes the side that is kept.
   * The other side stays in the same storage, under the root that is returned.
   */
  split(key: TreeKey, keep: 'left' | 'right'): Promise<TreeRoot> {
    return this.#withProof(key, async (proof) => {
      const change = this.#core.split(proof, keep)
      await this.#commit(change)
      return change.other
    })
  }

  /** Takes in a tree of the same storage and cipher whose range is adjacent. Its root cannot be used again. */
  async merge(other: TreeRoot): Promise<void> {
    const [mine, theirs] = facingKeys(this.#root, other)
    const edge = await this.#storage.prove(other, theirs)
    await this.#withProof(mine, (proof) => this.#commit(this.#core.merge(proof, other, edge)))
  }

  #withProof<T>(key: TreeKey, use: (proof: Proof) => T | Promise<T>): Promise<T> {
    return this.#withProofs([key], (proofs) => use(itemAt(proofs, 0)))
  }

  /** Reads proofs from the published root, and again from a later one if they turn out too old. */
  async #withProofs<T>(keys: TreeKey[], use: (proofs: Proof[]) => T | Promise<T>): Promise<T> {
    keys.forEach(checkKey)
    for (;;) {
      const root = this.#root
      try {
        const proofs: Proof[] = []
        for (const key of keys) {
          if (!inRange(key, root)) throw new UsageError(`key ${key} is outside the tree's range`)
          proofs.push(await this.#storage.prove(root, key))
        }
        return await use(proofs)
      } catch (error) {
        if (!(error instanceof StaleProofError || error instanceof MissingNodeError)) throw error
        if (this.#root === root) await this.#storing
        if (error instanceof MissingNodeError && this.#root === root) throw error
      }
    }
  }

  #commit({ root, added, removed }: Change): Promise<void> {
    this.#waiting ??= { root, added: new Map(), removed: new Map(), done: deferred() }
    const commit = this.#waiting
    commit.root = root
    // A node that comes and goes within one commit never reaches storage.
    for (const ref of removed) if (!commit.added.delete(ref.hash)) commit.removed.set(ref.hash, ref)
    for (const node of added) if (!commit.removed.delete(node.hash)) commit.added.set(node.hash, node)
    this.#storeNext()
    return commit.done.promise
  }

  #storeNext(): void {
    const commit = this.#waiting
    if (!commit || this.#storing) return
    this.#waiting = undefined
    this.#storing = this.#store(commit)
      .then(commit.done.resolve, (error: unknown) => {
        // The core is ahead of what was stored, and so is whatever it has built on that.
        this.#core.reset(this.#root)
        for (const lost of [commit, this.#waiting]) lost?.done.reject(error)
        this.#waiting = undefined
      })
      .then(() => {
        this.#storing = undefined
        this.#storeNext()
      })
  }

  async #store({ root, added, removed }: Commit): Promise<void> {
    if (root.hash === this.#root.hash) return
    await this.#storage.write([...added.values()])
    await this.#publish?.(root)
    this.#root = root
    this.#storage.retire(removed.values())
  }
}
