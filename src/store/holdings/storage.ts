// Untrusted storage for nodes (section 7 of the paper). It needs neither transactions nor snapshots.
import type { AbstractLevel } from 'abstract-level'
import { LRUCache } from 'lru-cache'
import pLimit from 'p-limit'
import { swallow } from '../../util/debug-log.js'
import { codeOf, ExitCode, fileError, messageOf, DiskError, VerificationError } from '../../util/errors.js'
import { keepThreadPoolAwake } from '../../util/thread-pool.js'
import { MiB } from '../../util/units.js'
import { fromHex } from './bytes.js'
import { type Bits, bitsOf, KEY_BITS, packBits, type TreeKey } from './keys.js'
import {
  childToward,
  decodeNode,
  encodeNode,
  type Interior,
  isLeaf,
  type NodeRef,
  type PlacedNode,
  topOf,
  type TreeNode,
  type TreeRoot,
} from './nodes.js'
import type { Proof } from './proof.js'

/**
 * Any `abstract-level` database or sublevel that holds nothing but nodes.
 * Only its methods are named, since TypeScript does not always take a subclass for an `AbstractLevel`.
 */
export type NodeDatabase = Record<'batch' | 'getMany' | 'iterator' | 'keys', (...args: never[]) => unknown>

export interface NodeStorageOptions {
  /** The size of the cache of nodes. Default: 8 MiB. */
  cacheBytes?: number
  /** How long a replaced node stays, for readers of older roots. Default: 5,000. */
  deleteDelayMs?: number
}

const BINARY = { keyEncoding: 'view', valueEncoding: 'view' } as const
/** Roughly what a decoded node takes on the heap. */
const NODE_WEIGHT = 512
const SWEEP_BATCH = 1024
/**
 * The paper reads all 257 prefixes of a key at once. Nearly all are empty, and each costs LevelDB an
 * iterator, so this many are read, from where the cache ends. The few nodes below those are read by their own keys.
 */
const PREFIXES_AT_ONCE = 12

/** A prefix has older nodes too, until they are deleted. One past this many is read by its own key. */
const VERSIONS_PER_PREFIX = 8

/** Seven bits to a byte, then a byte with the top bit set that counts the bits in the last group. */
export function encodePrefix(prefix: Bits): Buffer {
  const used = prefix === '' ? 0 : ((prefix.length - 1) % 7) + 1
  return Buffer.concat([packBits(prefix, 7), Buffer.of(0x80 + used)])
}

const storeKey = (ref: NodeRef): Buffer => Buffer.concat([encodePrefix(ref.prefix), fromHex(ref.hash)])

function refOf(key: Uint8Array): NodeRef {
  const groups = key.findIndex((byte) => byte >= 0x80)
  const bits = Array.from(key.subarray(0, groups), (byte) => byte.toString(2).padStart(7, '0')).join('')
  const prefix = bits.slice(0, 7 * (groups - 1) + (key[groups] ?? 0) - 0x80)
  return { prefix, hash: Buffer.from(key.subarray(groups + 1)).toString('hex') }
}

/** A node that the tree needs is not in storage: it was deleted under a slow reader, or lost. */
export class MissingNodeError extends VerificationError {
  constructor(ref: NodeRef) {
    super(ref.prefix === '' ? 'the root node is missing' : `a node at bit ${ref.prefix.length} is missing`)
  }
}

/** Words a failure of the database. LevelDB gives the system's reason only as text. */
export function databaseError(error: unknown): Error {
  const reason = (error as Error).cause ?? error
  const text = messageOf(reason)
  // A table or manifest that is gone is damage as well.
  if (
    codeOf(reason) === 'LEVEL_CORRUPTION' ||
    /(MANIFEST-\d+|\.ldb|\.sst): (No such file|Invalid argument)/.test(text)
  ) {
    return new VerificationError(text, { cause: error })
  }
  return /No space left|quota exceeded/i.test(text)
    ? new DiskError('disk full: cannot write the index', ExitCode.diskFull, { cause: error })
    : fileError(reason, 'use the index')
}

const failed = (error: unknown): Promise<never> => Promise.reject(databaseError(error))

/** The nodes of any number of trees in one database, with a cache. Nothing that it returns is trusted. */
export class NodeStorage {
  readonly #database: AbstractLevel<Uint8Array>
  // A hash commits to the keys below a node, and so to its prefix: it names a node as well as a store key does.
  readonly #cache: LRUCache<string, TreeNode>
  readonly #deleteDelayMs: number
  /** In the order they fall due. */
  readonly #retired = new Map<string, { prefix: Bits; due: number }>()
  /** One at a time, so that a delete cannot overtake the write that brings its node back. */
  readonly #writes = pLimit(1)
  #timer?: NodeJS.Timeout

  constructor(
    database: NodeDatabase,
    { cacheBytes = 8 * MiB, deleteDelayMs = 5000 }: NodeStorageOptions = {},
  ) {
    keepThreadPoolAwake()
    this.#database = database as AbstractLevel<Uint8Array>
    this.#deleteDelayMs = deleteDelayMs
    this.#cache = new LRUCache({
      maxSize: Math.max(1, cacheBytes),
      sizeCalculation: (node) => NODE_WEIGHT + (node instanceof Uint8Array ? node.length : 0),
    })
  }

  /** Deletes replaced nodes now, without waiting for their delay. Call it before closing the database. */
  flush(): Promise<void> {
    return this.#deleteDue(Infinity)
  }

  /** @internal Leaves the cache as it is, since walks over a whole tree would empty it of the top. */
  async read(refs: readonly NodeRef[]): Promise<(TreeNode | undefined)[]> {
    const nodes = refs.map((ref) => this.#cache.peek(ref.hash))
    const missed = refs.filter((_, i) => !nodes[i])
    if (missed.length === 0) return nodes
    const stored = await this.#database
      .getMany<Uint8Array, Uint8Array>(missed.map(storeKey), BINARY)
      .catch(failed)
    let next = 0
    return refs.map((ref, i) => {
      const cached = nodes[i]
      const bytes = cached ? undefined : stored[next++]
      return bytes ? decodeNode(ref, bytes) : cached
    })
  }

  /** @internal */
  async prove(root: TreeRoot, key: TreeKey): Promise<Proof> {
    const bits = bitsOf(key)
    const nodes: Interior[] = []
    let nearby: Map<string, Uint8Array> | undefined
    for (let ref: NodeRef | undefined = topOf(root); ref;) {
      let node = this.#cache.get(ref.hash)
      if (!node) {
        if (!isLeaf(ref)) nearby ??= await this.#readPrefixes(bits, ref.prefix.length)
        const bytes = nearby?.get(ref.hash)
        node = bytes ? decodeNode(ref, bytes) : (await this.read([ref]))[0]
        if (!node) throw new MissingNodeError(ref)
        this.#cache.set(ref.hash, node)
      }
      if (node instanceof Uint8Array) return { key, root, nodes, value: node }
      nodes.push(node)
      ref = childToward(ref, node, bits)
    }
    return { key, root, nodes }
  }

  /** @internal Resolves once the nodes would survive a power cut. */
  write(nodes: readonly PlacedNode[]): Promise<void> {
    return this.#writes(async () => {
      // A merge after a split brings back the very nodes that the split retired.
      for (const { hash } of nodes) this.#retired.delete(hash)
      const puts = nodes.map((each) => ({
        type: 'put' as const,
        key: storeKey(each),
        value: encodeNode(each.node),
      }))
      const options = { ...BINARY, sync: true }
      await this.#database.batch<Uint8Array, Uint8Array>(puts, options).catch(failed)
      for (const { hash, node } of nodes) this.#cache.set(hash, node)
    })
  }

  /** @internal Deletes nodes after the delay. */
  retire(refs: Iterable<NodeRef>): void {
    const due = performance.now() + this.#deleteDelayMs
    for (const { prefix, hash } of refs) {
      this.#retired.set(hash, { prefix, due })
      this.#cache.delete(hash)
    }
    this.#schedule()
  }

  /** @internal Deletes each stored node that `inUse` says no to, and returns how many there were. */
  async sweep(inUse: (refs: NodeRef[]) => Promise<boolean[]>): Promise<number> {
    const iterator = this.#database.keys<Uint8Array>(BINARY)
    let count = 0
    try {
      for (;;) {
        const keys = await iterator.nextv(SWEEP_BATCH).catch(failed)
        if (keys.length === 0) break
        const refs = keys.map(refOf)
        const used = await inUse(refs)
        const garbage = keys.filter((_, i) => !used[i])
        refs.forEach((ref, i) => used[i] || this.#cache.delete(ref.hash))
        await this.#writes(() => this.#delete(garbage))
        count += garbage.length
      }
    } finally {
      await iterator.close()
    }
    return count
  }

  /** Reads, all at once, the nodes stored at the next few prefixes of `bits`, whatever their hashes. */
  async #readPrefixes(bits: Bits, from: number): Promise<Map<string, Uint8Array>> {
    const found = new Map<string, Uint8Array>()
    const count = Math.min(PREFIXES_AT_ONCE, KEY_BITS - from)
    const reads = Array.from({ length: count }, async (_, i) => {
      const gte = encodePrefix(bits.slice(0, from + i))
      const lt = Buffer.concat([gte.subarray(0, -1), Buffer.of(gte.readUInt8(gte.length - 1) + 1)])
      const iterator = this.#database.iterator<Uint8Array, Uint8Array>({ ...BINARY, gte, lt })
      // `all` would make classic-level reserve room for 1,000 entries, and keep it until the next collection.
      const entries = await iterator.nextv(VERSIONS_PER_PREFIX).finally(() => iterator.close())
      for (const [key, bytes] of entries)
        found.set(Buffer.from(key.subarray(gte.length)).toString('hex'), bytes)
    })
    await Promise.all(reads).catch(failed)
    return found
  }

  #schedule(): void {
    if (this.#timer || this.#retired.size === 0) return
    // A delete that fails leaves garbage, which the collector finds.
    const run = (): void => void this.#deleteDue(performance.now()).catch(swallow)
    this.#timer = setTimeout(run, this.#deleteDelayMs / 4).unref()
  }

  #deleteDue(now: number): Promise<void> {
    return this.#writes(async () => {
      clearTimeout(this.#timer)
      this.#timer = undefined
      const keys: Uint8Array[] = []
      for (const [hash, { prefix, due }] of this.#retired) {
        if (due > now) break
        keys.push(storeKey({ prefix, hash }))
        this.#retired.delete(hash)
      }
      this.#schedule()
      await this.#delete(keys)
    })
  }

  async #delete(keys: Uint8Array[]): Promise<void> {
    if (keys.length === 0) return
    const deletes = keys.map((key) => ({ type: 'del' as const, key }))
    await this.#database.batch<Uint8Array, Uint8Array>(deletes, BINARY).catch(failed)
  }
}
