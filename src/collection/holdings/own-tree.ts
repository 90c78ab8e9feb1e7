import { MerkleRadixTree } from '../../store/holdings/agent.js'
import { type LeafCipher, leafCipher } from '../../store/holdings/cipher.js'
import { type TreeKey, treeKey } from '../../store/holdings/keys.js'
import type { NodeRef, TreeNode, TreeRoot } from '../../store/holdings/nodes.js'
import { type Proof, verifyProof } from '../../store/holdings/proof.js'
import { type SignedRoot, signerOf, signRoot } from '../../store/holdings/signed-root.js'
import { collectGarbage, intactNodes, storedTree } from '../../store/holdings/walk.js'
import { Notifier } from '../../util/async.js'
import { swallow } from '../../util/debug-log.js'
import { messageOf, throwIfInterrupted, VerificationError } from '../../util/errors.js'
import { Contents, decodeRecord, type Entry, type Listed } from './entries.js'
import { type Snapshot, snapshotOf } from './heads.js'
import { catalogId } from '../catalogue/link.js'
import type { IndexState, Slot } from './state.js'
import { batchesOf, sharedRuns } from '../turns.js'

/** So many records change under one new root. */
export const WRITE_BATCH = 512

/** What makes one tree differ from another of the same node. */
export interface TreeIdentity {
  readonly slot: string
  readonly signer: ReturnType<typeof signerOf>
  readonly leafKey: Uint8Array
  readonly keyOf: (urn: string) => TreeKey
}

/** Of the tree of all that a node holds. Anyone can work out a URN's key, so that anyone can ask about it. */
export const holdingsIdentity = (state: IndexState): TreeIdentity => ({
  slot: 'holdings',
  signer: signerOf(state.derive('holdings signer')),
  leafKey: state.derive('holdings leaves'),
  keyOf: (urn) => treeKey(urn),
})

/** Of a folder's catalogue. Nothing but the secret and the path goes into it, so its link outlives the database. */
export function catalogIdentity(state: IndexState, folder: string): TreeIdentity {
  const signer = signerOf(state.derive(`catalog signer ${folder}`))
  const leafKey = state.derive(`catalog leaves ${folder}`)
  const slot = `catalog-${catalogId(signer.publicKey).slice(0, 16)}`
  return { slot, signer, leafKey, keyOf: (urn) => treeKey(urn, leafKey) }
}

/** Yields each URN whose record in the tree is not what `contents` says. It reads and checks every node. */
export async function* mismatches(tree: MerkleRadixTree, contents: Contents): AsyncGenerator<string> {
  const unseen = new Set(contents.urns())
  for await (const [, record] of tree.entries()) {
    const [first] = decodeRecord(record)
    if (!first) throw new VerificationError('a record of the index has no name')
    const { urn } = first
    unseen.delete(urn)
    if (!contents.record(urn)?.equals(record)) yield urn
  }
  yield* unseen
}

const markOf = (root: TreeRoot, contents: Contents): string => `${root.hash} ${contents.digest()}`

/** The work needs all of the holdings, and only some were read. */
export class PartialHoldingsError extends Error {}

/** A tree that this node signs. It lists a set of files, and is built again from them if it is found damaged. */
export class OwnTree {
  /** Tells of each new signed root. */
  readonly changes = new Notifier()
  /** Resolves once a signed root lists every change made so far. */
  readonly commit = sharedRuns(() => this.#commit())
  readonly #slot: Slot
  readonly #identity: TreeIdentity
  readonly #cipher: LeafCipher
  readonly #contents: Contents
  readonly #onNote: (text: string) => void
  readonly #dirty = new Set<string>()
  readonly #closing = new AbortController()
  #tree?: MerkleRadixTree
  #snapshot?: Snapshot
  #sequence = 0
  #opened = false
  #damage?: Error
  #hasGarbage = false
  #isPartial = false

  /** Nothing is read until the first `commit`, which brings the stored tree in line with `files`. */
  constructor(
    state: IndexState,
    identity: TreeIdentity,
    files: Iterable<Listed>,
    onNote: (text: string) => void,
  ) {
    this.#slot = state.slot(identity.slot)
    this.#identity = identity
    this.#cipher = leafCipher(identity.leafKey)
    this.#contents = new Contents(files)
    this.#onNote = onNote
  }

  get snapshot(): Snapshot | undefined {
    return this.#snapshot
  }

  /**
   * From now on it takes the stored tree to be right, and changes only the records that it is told of. `files` must
   * have every file of each of those.
   */
  knowOnly(files: Iterable<Listed>): void {
    this.#isPartial = true
    for (const file of files) this.#contents.add(file)
  }

  /** How many records wait for a commit. */
  get pending(): number {
    return this.#dirty.size
  }

  filesOf(urn: string): readonly Listed[] {
    return this.#contents.filesOf(urn)
  }

  /** Lists `added` in place of `removed`, from the next commit. */
  change(removed: Entry | undefined, added: Listed | undefined): void {
    if (removed) this.#contents.remove(removed)
    if (added) this.#contents.add(added)
    for (const file of [removed, added]) if (file) this.#dirty.add(file.urn)
  }

  /** The files that the stored tree lists and the next commit would take out. Nothing if that tree is lost. */
  async storedExtras(): Promise<Listed[] | undefined> {
    try {
      if (!this.#opened) await this.#open()
      if (!this.#tree) return undefined
      const extras: Listed[] = []
      for (const urn of this.#dirty) {
        const record = await this.#tree.get(this.#identity.keyOf(urn))
        const names = this.#contents.namesOf(urn)
        for (const entry of record ? decodeRecord(record) : []) if (!names.has(entry.name)) extras.push(entry)
      }
      return extras
    } catch (error) {
      if (!(error instanceof VerificationError)) throw error
      this.#damage = error
      return undefined
    }
  }

  /** A proof that has been checked, so that a bad disk does not make this node look like a liar. */
  async prove(key: TreeKey): Promise<{ signed: SignedRoot; proof: Proof }> {
    const attempt = async (): Promise<{ signed: SignedRoot; proof: Proof }> => {
      await this.commit()
      if (!this.#snapshot) throw new Error('a commit left no signed root')
      const { signed } = this.#snapshot
      const proof = await this.#slot.storage.prove(signed.root, key)
      verifyProof(signed.root, key, proof)
      return { signed, proof }
    }
    return attempt().catch((error: unknown) => {
      if (!(error instanceof VerificationError)) throw error
      this.#damage = error
      return attempt()
    })
  }

  read(refs: readonly NodeRef[]): Promise<(TreeNode | undefined)[]> {
    return intactNodes(this.#slot.storage, refs)
  }

  /** Changes that are not committed yet are made up for by the next run. */
  async close(): Promise<void> {
    this.#closing.abort()
    await this.commit().catch(swallow)
    const whole = this.#opened && this.#dirty.size === 0 && !this.#damage && !this.#hasGarbage
    const root = whole ? this.#tree?.root : undefined
    await this.#slot.close(root && (this.#isPartial ? `${root.hash} partial` : markOf(root, this.#contents)))
  }

  async #commit(): Promise<void> {
    throwIfInterrupted(this.#closing.signal)
    try {
      if (!this.#opened) await this.#open()
      if (this.#damage) throw this.#damage
      if (this.#tree) return await this.#write(this.#tree)
    } catch (error) {
      if (!(error instanceof VerificationError)) throw error
      if (this.#isPartial) throw new PartialHoldingsError(error.message)
      this.#onNote(`the index is damaged or was rolled back (${messageOf(error)}): building it again`)
    }
    if (this.#isPartial) throw new PartialHoldingsError('the index has to be built')
    await this.#build()
  }

  async #open(): Promise<void> {
    const { storage } = this.#slot
    const mark = await this.#slot.takeMark()
    const head = await this.#slot.readHead()
    this.#sequence = head?.sequence ?? 0
    if (!head?.snapshot || Buffer.compare(head.publicKey, this.#identity.signer.publicKey) !== 0) return
    const { root } = head.snapshot
    const tree = this.#treeAt(root)
    await storedTree(storage, root).read([{ prefix: '', hash: root.hash }])
    if (this.#isPartial && !mark?.startsWith(root.hash))
      throw new PartialHoldingsError('the last run was cut short')
    if (mark === undefined) await collectGarbage(storage, [root])
    // The stored tree itself says what differs.
    if (!this.#isPartial) this.#dirty.clear()
    if (!this.#isPartial && mark !== markOf(root, this.#contents)) {
      for await (const urn of mismatches(tree, this.#contents)) {
        throwIfInterrupted(this.#closing.signal)
        this.#dirty.add(urn)
      }
    }
    this.#opened = true
    this.#tree = tree
    this.#snapshot = head.snapshot
  }

  /** No root is signed until the tree is whole: followers would take a part for a list of deletions. */
  async #build(): Promise<void> {
    const { storage } = this.#slot
    this.#tree = undefined
    this.#damage = undefined
    this.#opened = true
    await collectGarbage(storage, [])
    for (const urn of this.#contents.urns()) this.#dirty.add(urn)
    const draft = await MerkleRadixTree.create(storage, { cipher: this.#cipher })
    await this.#write(draft)
    await this.#publish(draft.root)
    this.#tree = this.#treeAt(draft.root)
  }

  #treeAt(root: TreeRoot): MerkleRadixTree {
    const publish = (next: TreeRoot): Promise<void> => this.#publish(next)
    return new MerkleRadixTree(this.#slot.storage, root, { cipher: this.#cipher, publish })
  }

  async #write(tree: MerkleRadixTree): Promise<void> {
    // Keys in order share their paths. Deletions come last, so that a changed file's name is never absent.
    const writes = [...this.#dirty]
      .map((urn) => ({ urn, key: this.#identity.keyOf(urn), gone: !this.#contents.has(urn) }))
      .sort((a, b) => Number(a.gone) - Number(b.gone) || (a.key < b.key ? -1 : 1))
    const overflow = (names: string[]): void =>
      this.#onNote(`too many files have the same content: ${names.length} are not listed, from ${names[0]}`)
    for (const batch of batchesOf(writes, WRITE_BATCH)) {
      throwIfInterrupted(this.#closing.signal)
      for (const { urn } of batch) this.#dirty.delete(urn)
      try {
        await tree.putMany(batch.map(({ urn, key }) => [key, this.#contents.record(urn, overflow)]))
      } catch (error) {
        for (const { urn } of batch) this.#dirty.add(urn)
        this.#hasGarbage = true
        throw error
      }
    }
  }

  async #publish(root: TreeRoot): Promise<void> {
    const { signer } = this.#identity
    // The clock keeps the numbers rising even if the whole state folder is restored from a backup.
    const sequence = Math.max(this.#sequence + 1, Date.now())
    this.#sequence = sequence
    const snapshot = snapshotOf(await signRoot(sequence, root, signer))
    await this.#slot.writeHead({ publicKey: signer.publicKey, sequence, snapshot })
    this.#snapshot = snapshot
    this.changes.notify()
  }
}
