import { type LeafCipher, leafCipher } from '../../store/holdings/cipher.js'
import {
  bitsOf,
  type KeyRange,
  keysUnder,
  sameRange,
  type TreeKey,
  treeKey,
} from '../../store/holdings/keys.js'
import {
  childToward,
  type Interior,
  type NodeRef,
  type PlacedNode,
  topOf,
  type TreeNode,
} from '../../store/holdings/nodes.js'
import type { Proof } from '../../store/holdings/proof.js'
import type { SignedRoot } from '../../store/holdings/signed-root.js'
import { MissingNodeError } from '../../store/holdings/storage.js'
import {
  collectGarbage,
  differences,
  intactNodes,
  leavesOf,
  type ReadNodes,
  storedTree,
} from '../../store/holdings/walk.js'
import { Notifier } from '../../util/async.js'
import { throwIfInterrupted, VerificationError } from '../../util/errors.js'
import { itemAt } from '../../util/lists.js'
import { decodeRecord, type Listed } from '../holdings/entries.js'
import { type Snapshot, snapshotOf } from '../holdings/heads.js'
import { catalogId, type CatalogLink } from './link.js'
import type { IndexState, Slot } from '../holdings/state.js'

/** Gives those of the nodes that can be had, each checked against its hash. */
export type FetchNodes = (refs: readonly NodeRef[]) => Promise<PlacedNode[]>

export interface Listing {
  readonly removed: Listed[]
  readonly added: Listed[]
}

async function proofFrom(signed: SignedRoot, key: TreeKey, read: ReadNodes): Promise<Proof> {
  const nodes: Interior[] = []
  const bits = bitsOf(key)
  for (let ref: NodeRef | undefined = topOf(signed.root); ref;) {
    const { node }: PlacedNode = itemAt(await read([ref]), 0)
    if (node instanceof Uint8Array) return { key, root: signed.root, nodes, value: node }
    nodes.push(node)
    ref = childToward(ref, node, bits)
  }
  return { key, root: signed.root, nodes }
}

/**
 * A follower's copy of a catalogue: the tree of one range of keys, split from the publisher's. Below its two
 * edges it has the publisher's very nodes, so it can pass them on.
 */
export class CatalogCopy {
  readonly changes = new Notifier()
  readonly #slot: Slot
  readonly #link: CatalogLink
  readonly #cipher: LeafCipher
  #snapshot?: Snapshot
  #sequence = 0
  #hasGarbage = true

  constructor(state: IndexState, link: CatalogLink) {
    this.#slot = state.slot(`copy-${catalogId(link.publicKey).slice(0, 16)}`)
    this.#link = link
    this.#cipher = leafCipher(link.leafKey)
  }

  get snapshot(): Snapshot | undefined {
    return this.#snapshot
  }

  /** The number of the newest root that this node has seen. */
  get sequence(): number {
    return this.#sequence
  }

  async #open(): Promise<Snapshot | undefined> {
    const head = await this.#slot.readHead().catch((cause: unknown) => {
      if (!(cause instanceof VerificationError)) throw cause
      throw new VerificationError(`${cause.message}. Run "rootget holdings check --rebuild"`, { cause })
    })
    this.#sequence = head?.sequence ?? 0
    this.#hasGarbage = (await this.#slot.takeMark()) === undefined
    return head?.snapshot
  }

  /** In place of `load`: takes up the stored copy unread, if it was left whole at that root. */
  async resume(sequence: number): Promise<boolean> {
    const snapshot = await this.#open()
    if (snapshot?.signed.sequence === sequence && !this.#hasGarbage) this.#snapshot = snapshot
    return this.#snapshot !== undefined
  }

  /** Reads and checks the stored copy, and returns what it lists. A damaged one is dropped, to be fetched again. */
  async load(signal: AbortSignal, onNote: (text: string) => void): Promise<Listed[]> {
    const snapshot = await this.#open()
    if (!snapshot) return []
    const entries: Listed[] = []
    try {
      for await (const leaf of leavesOf(storedTree(this.#slot.storage, snapshot.root))) {
        throwIfInterrupted(signal)
        for (const entry of this.#entriesOf(leaf)) entries.push(entry)
      }
    } catch (error) {
      if (!(error instanceof VerificationError)) throw error
      onNote(`cannot use the stored copy of the catalogue (${error.message}): fetching what it lacks`)
      this.#hasGarbage = true
      return []
    }
    this.#snapshot = snapshot
    return entries
  }

  /** Forgets the copy after it was found damaged. Its intact nodes need not be fetched again. */
  drop(): void {
    this.#snapshot = undefined
    this.#hasGarbage = true
  }

  async read(refs: readonly NodeRef[]): Promise<(TreeNode | undefined)[]> {
    const spine = this.#snapshot?.spine
    const stored = await intactNodes(this.#slot.storage, refs)
    return refs.map((ref, i) => {
      const edge = spine?.get(ref.hash)
      return edge?.prefix === ref.prefix ? edge.node : stored[i]
    })
  }

  /**
   * Makes this the copy of `range` under `signed`, and returns how the list of files has changed. The proofs
   * of the range's two ends give its tree, whether that is narrower than before (a split) or wider (a merge).
   * Only nodes that are not here yet are fetched.
   */
  async update(signed: SignedRoot, range: KeyRange, fetch: FetchNodes): Promise<Listing> {
    const { storage } = this.#slot
    const { publicKey } = this.#link
    const old = this.#snapshot
    const listing: Listing = { removed: [], added: [] }
    if (signed.sequence < this.#sequence) {
      throw new VerificationError(
        `refused an older root of the catalogue: number ${signed.sequence}, after ${this.#sequence} was seen`,
      )
    }
    if (old?.signed.sequence === signed.sequence && sameRange(old.root, range)) return listing
    // A node is written only after a head is, so there is no garbage before the first root.
    const isFirst = this.#sequence === 0
    if (signed.sequence > this.#sequence) {
      await this.#slot.writeHead({ publicKey, sequence: signed.sequence, snapshot: old })
      this.#sequence = signed.sequence
    }

    const hadGarbage = this.#hasGarbage
    this.#hasGarbage = true
    const edges = [range.start, range.end].map((key) => proofFrom(signed, key, this.#reader(fetch)))
    const snapshot = snapshotOf(signed, await Promise.all(edges))
    const retired: NodeRef[] = []
    const after = { root: snapshot.root, read: this.#reader(fetch, snapshot.spine, isFirst) }
    for await (const step of differences(old && storedTree(storage, old.root), after)) {
      for (const side of ['removed', 'added'] as const) {
        for (const node of step[side]) for (const entry of this.#entriesOf(node)) listing[side].push(entry)
      }
      for (const { prefix, hash } of step.removed) retired.push({ prefix, hash })
      await storage.write(step.added)
    }
    if (hadGarbage && !isFirst)
      await collectGarbage(storage, old ? [old.root, snapshot.root] : [snapshot.root])
    await this.#slot.writeHead({ publicKey, sequence: signed.sequence, snapshot })
    this.#snapshot = snapshot
    this.#hasGarbage = false
    storage.retire(retired)
    this.changes.notify()
    return listing
  }

  close(): Promise<void> {
    return this.#slot.close(this.#hasGarbage ? undefined : 'whole')
  }

  /** Reads from `spine`, then from this copy, and only then from peers. */
  #reader(fetch: FetchNodes, spine?: Snapshot['spine'], isEmpty = false): ReadNodes {
    return async (refs) => {
      const local = isEmpty ? [] : await this.read(refs)
      const nodes = refs.map((ref, i) => spine?.get(ref.hash) ?? (local[i] && { ...ref, node: local[i] }))
      const fetched = new Map(
        (await fetch(refs.filter((_, i) => !nodes[i]))).map((node) => [node.hash, node]),
      )
      return refs.map((ref, i) => {
        const node = nodes[i] ?? fetched.get(ref.hash)
        if (node?.prefix !== ref.prefix) throw new MissingNodeError(ref)
        return node
      })
    }
  }

  #entriesOf({ prefix, node }: PlacedNode): Listed[] {
    const record = node instanceof Uint8Array ? this.#cipher.open(node) : undefined
    const entries = record?.length ? decodeRecord(record) : []
    // A record elsewhere would be missed by the shard that answers for its URN.
    if (entries[0] && treeKey(entries[0].urn, this.#link.leafKey) !== keysUnder(prefix).start) {
      throw new VerificationError('a record of the catalogue is not under the key of its URN')
    }
    return entries
  }
}
