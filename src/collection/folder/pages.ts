// Each folder is a Merkle-radix tree of its entries, and travels in pages. A page is one of the tree's upper nodes, or
// all the leaves under a node, from which the nodes between are computed. It is named by that node's hash.
import { MAX_ITEM_BYTES } from '../../net/peer/batch/messages.js'
import { ByteReader, fromHex, sized, uint } from '../../store/holdings/bytes.js'
import { ALL_KEYS, bitsOf, treeKey, type Bits } from '../../store/holdings/keys.js'
import {
  BLAKE2S,
  checkNode,
  childrenOf,
  decodeNode,
  encodeNode,
  hashNode,
} from '../../store/holdings/nodes.js'
import type { Branch, NodeRef } from '../../store/holdings/nodes.js'
import { UsageError, VerificationError } from '../../util/errors.js'
import { itemAt } from '../../util/lists.js'
import { decodeEntry, encodeEntry, type FolderEntry, type Hashing, type Listed } from './records.js'

export const MAX_PAGE_BYTES = MAX_ITEM_BYTES
const USUAL_PAGE_ENTRIES = 128
const MAX_PAGE_ENTRIES = 1024

export interface PageRef extends NodeRef {
  /** The entries of its whole folder. */
  readonly count: number
}

export interface Page {
  readonly entries: readonly FolderEntry[]
  readonly below: readonly PageRef[]
}

interface Leaf {
  readonly bits: Bits
  readonly value: Uint8Array
}

export const placeOf = (name: string): Bits => bitsOf(treeKey(name))

export const topPage = ({ hash, count }: Listed): PageRef => ({ prefix: '', hash, count })

/** It follows from what is trusted, so a source has no choice in how a tree is cut. */
const holdsLeaves = (prefix: Bits, count: number): boolean => USUAL_PAGE_ENTRIES * 2 ** prefix.length >= count

/** How a batch asks for the file that is entry `index` of a page. A page is asked for by its bare hash. */
export const fileKey = (page: string, index: number): Buffer => Buffer.concat([fromHex(page), uint(index, 2)])

function sharedPrefix(a: Bits, b: Bits): Bits {
  let length = 0
  while (length < a.length && a[length] === b[length]) length++
  return a.slice(0, length)
}

/** The node at `prefix` over sorted leaves. `hashOf` gives the hash of a child over its share of them. */
function nodeOver<T extends { bits: Bits }>(
  prefix: Bits,
  leaves: readonly T[],
  hashOf: (prefix: Bits, leaves: readonly T[]) => string,
): { left?: Branch; right?: Branch } {
  let middle = 0
  for (let end = leaves.length; middle < end;) {
    const at = (middle + end) >>> 1
    if (itemAt(leaves, at).bits[prefix.length] === '1') end = at
    else middle = at + 1
  }
  const [left, right] = [leaves.slice(0, middle), leaves.slice(middle)].map((side) => {
    if (side.length === 0) return undefined
    const { bits } = itemAt(side, 0)
    const below = side.length === 1 ? bits : sharedPrefix(bits, itemAt(side, side.length - 1).bits)
    return { path: below.slice(prefix.length), hash: hashOf(below, side) }
  })
  return { left, right }
}

function hashOver(prefix: Bits, leaves: readonly Leaf[]): string {
  const isLeaf = leaves.length === 1 && prefix !== ''
  return hashNode(
    prefix,
    isLeaf ? itemAt(leaves, 0).value : nodeOver(prefix, leaves, hashOver),
    ALL_KEYS,
    BLAKE2S,
  )
}

/** A folder may have a million. Strings take less room than buffers, and a key less than its bits. */
class KeptLeaf {
  constructor(
    readonly key: string,
    readonly value: string,
  ) {}

  get bits(): Bits {
    return bitsOf(this.key)
  }
}

/** Takes one folder's entries, and cuts their tree into pages. */
export class PageBuilder {
  readonly #leaves: KeptLeaf[] = []

  get count(): number {
    return this.#leaves.length
  }

  add(entry: FolderEntry): void {
    this.#leaves.push(new KeptLeaf(treeKey(entry.name), encodeEntry(entry).toString('latin1')))
  }

  finish(onPage: (hash: string, bytes: Uint8Array) => void): Listed {
    const { count } = this
    const pageAt = (prefix: Bits, kept: readonly KeptLeaf[]): string => {
      if (!holdsLeaves(prefix, count)) {
        const node = nodeOver(prefix, kept, pageAt)
        const hash = hashNode(prefix, node, ALL_KEYS, BLAKE2S)
        onPage(hash, encodeNode(node))
        return hash
      }
      const leaves = kept.map(({ bits, value }) => ({ bits, value: Buffer.from(value, 'latin1') }))
      const bytes = Buffer.concat(leaves.map(({ value }) => sized(value, 2)))
      if (leaves.length > MAX_PAGE_ENTRIES || bytes.length > MAX_PAGE_BYTES)
        throw new UsageError('the names in one folder are too unevenly spread to be listed')
      const hash = hashOver(prefix, leaves)
      onPage(hash, bytes)
      return hash
    }
    this.#leaves.sort((a, b) => (a.key < b.key ? -1 : 1))
    return { hash: pageAt('', this.#leaves), count }
  }
}

/** The stored values in a page of leaves. */
export function valuesIn(bytes: Uint8Array): Uint8Array[] {
  const reader = new ByteReader(bytes, 'page of a folder')
  const values: Uint8Array[] = []
  while (reader.left > 0)
    if (values.push(reader.sized(2)) > MAX_PAGE_ENTRIES) reader.fail('it has too many entries')
  return values
}

/** Throws a VerificationError unless `bytes` are the page that `ref` names. */
export function checkPage(ref: PageRef, bytes: Uint8Array, hashing: Hashing): Page {
  const { prefix, count } = ref
  if (!holdsLeaves(prefix, count)) {
    const children = childrenOf(checkNode(ref, decodeNode(ref, bytes), ALL_KEYS, BLAKE2S))
    return { entries: [], below: children.map((child) => ({ ...child, count })) }
  }
  const leaves = valuesIn(bytes).map((value) => {
    const entry = decodeEntry(value, hashing)
    return { entry, value, bits: placeOf(entry.name) }
  })
  const isInPlace = leaves.every(
    ({ bits }, i) => bits.startsWith(prefix) && bits > (leaves[i - 1]?.bits ?? ''),
  )
  if (!isInPlace || hashOver(prefix, leaves) !== ref.hash)
    throw new VerificationError('a page of the folder does not match its hash')
  return { entries: leaves.map(({ entry }) => entry), below: [] }
}
