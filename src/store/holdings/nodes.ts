// The nodes of the Juicebox Merkle-radix tree and their hashes (section 3 of the paper).
import { hash } from 'node:crypto'
import { VerificationError } from '../../util/errors.js'
import { MiB } from '../../util/units.js'
import { ByteReader, countedBits, fromHex, uint } from './bytes.js'
import { type Bits, KEY_BITS, type KeyRange, packBits } from './keys.js'

/** The largest stored value of a leaf. */
export const MAX_LEAF_BYTES = MiB

/** The hash function of a tree's nodes. */
export interface NodeHash {
  /** The length of a digest, from 1 to 64. */
  readonly bytes: number
  hex(data: Uint8Array): string
}

export const BLAKE2S: NodeHash = { bytes: 32, hex: (data) => hash('blake2s256', data) }

/** All that needs to be trusted about a tree: the keys it answers for, and its root hash in hex. */
export interface TreeRoot extends KeyRange {
  readonly hash: string
}

/** The way from a node to a child: the bits of the key between them, and the child's hash in hex. */
export interface Branch {
  readonly path: string
  readonly hash: string
}

/** A node that is not a leaf. Only the root may lack a branch. */
export interface Interior {
  readonly left?: Branch
  readonly right?: Branch
}

/** A leaf is its stored value. */
export type TreeNode = Interior | Uint8Array

/** Names a node. The root has the empty prefix, and a leaf a whole key. */
export interface NodeRef {
  readonly prefix: Bits
  readonly hash: string
}

export interface PlacedNode extends NodeRef {
  readonly node: TreeNode
}

const TAGS = { leaf: Buffer.from('leaf'), interior: Buffer.from('interior'), root: Buffer.from('root') }

export const isLeaf = (ref: NodeRef): boolean => ref.prefix.length === KEY_BITS

export const topOf = (root: TreeRoot): NodeRef => ({ prefix: '', hash: root.hash })

export function childrenOf({ prefix, node }: PlacedNode): NodeRef[] {
  if (node instanceof Uint8Array) return []
  return [node.left, node.right].flatMap((branch) =>
    branch ? { prefix: prefix + branch.path, hash: branch.hash } : [],
  )
}

/** The child on the way to `bits`, if the node has one. */
export function childToward(parent: NodeRef, node: TreeNode, bits: Bits): NodeRef | undefined {
  if (node instanceof Uint8Array) return undefined
  const depth = parent.prefix.length
  const branch = bits[depth] === '0' ? node.left : node.right
  if (!branch || !bits.startsWith(branch.path, depth)) return undefined
  return { prefix: bits.slice(0, depth + branch.path.length), hash: branch.hash }
}

function branchParts({ left, right }: Interior, emptyLength: number): Buffer[] {
  const branches = [left, right].map((branch) =>
    branch ? Buffer.concat([countedBits(branch.path), fromHex(branch.hash)]) : Buffer.alloc(emptyLength),
  )
  return [Buffer.from(branches.map((branch) => branch.length)), ...branches]
}

/** Only the root's hash depends on `range`. */
export function hashNode(prefix: Bits, node: TreeNode, range: KeyRange, hasher: NodeHash): string {
  if (node instanceof Uint8Array) {
    return hasher.hex(Buffer.concat([TAGS.leaf, packBits(prefix), uint(node.length, 8), node]))
  }
  const head = prefix === '' ? [TAGS.root, fromHex(range.start), fromHex(range.end)] : [TAGS.interior]
  return hasher.hex(Buffer.concat([...head, ...branchParts(node, 2 + hasher.bytes)]))
}

function hasShape(ref: NodeRef, node: TreeNode, hasher: NodeHash): boolean {
  if (node instanceof Uint8Array) return isLeaf(ref)
  return [node.left, node.right].every((branch, side) =>
    branch
      ? branch.path.startsWith(String(side)) &&
        /^[01]+$/.test(branch.path) &&
        ref.prefix.length + branch.path.length <= KEY_BITS &&
        branch.hash.length === 2 * hasher.bytes
      : ref.prefix === '',
  )
}

/** Checks that `node` is the one that `ref` names, and keeps the tree's invariants. */
export function checkNode(ref: NodeRef, node: TreeNode, range: KeyRange, hasher: NodeHash): PlacedNode {
  if (!hasShape(ref, node, hasher)) {
    throw new VerificationError(`the node at bit ${ref.prefix.length} breaks the rules of the tree`)
  }
  if (hashNode(ref.prefix, node, range, hasher) !== ref.hash) {
    throw new VerificationError(`the node at bit ${ref.prefix.length} does not match its hash`)
  }
  return { prefix: ref.prefix, hash: ref.hash, node }
}

/** As it is hashed, without the tag and the range, and with no bytes for an empty branch. */
export const encodeNode = (node: TreeNode): Uint8Array =>
  node instanceof Uint8Array ? node : Buffer.concat(branchParts(node, 0))

export function readInterior(reader: ByteReader): Interior {
  const [left, right] = [reader.uint(1), reader.uint(1)].map((length) => {
    if (length === 0) return undefined
    const branch = new ByteReader(reader.take(length), 'branch')
    return { path: branch.countedBits(), hash: branch.hex(branch.left) }
  })
  return { left, right }
}

export function decodeNode(ref: NodeRef, bytes: Uint8Array): TreeNode {
  const reader = new ByteReader(bytes, 'node')
  // A copy, so that a cached leaf does not keep a whole message alive.
  const node = isLeaf(ref)
    ? new Uint8Array(reader.take(Math.min(bytes.length, MAX_LEAF_BYTES)))
    : readInterior(reader)
  reader.end()
  return node
}
