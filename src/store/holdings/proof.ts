// Inclusion and non-inclusion proofs (section 4 of the paper).
import { VerificationError } from '../../util/errors.js'
import { ByteReader, fromHex, sized, uint } from './bytes.js'
import { bitsOf, checkKey, inRange, KEY_BITS, KEY_BYTES, sameRange, type TreeKey } from './keys.js'
import {
  BLAKE2S,
  checkNode,
  childToward,
  encodeNode,
  type Interior,
  isLeaf,
  MAX_LEAF_BYTES,
  type NodeHash,
  type NodeRef,
  type PlacedNode,
  readInterior,
  topOf,
  type TreeNode,
  type TreeRoot,
} from './nodes.js'

const PROOF_VERSION = 1

/** The nodes from a root towards a key. Nothing in it is trusted until it has been verified. */
export interface Proof {
  readonly key: TreeKey
  readonly root: TreeRoot
  readonly nodes: readonly Interior[]
  /** The stored value of the key's leaf, if there is one. */
  readonly value?: Uint8Array
}

/** The nodes of a proof from the root down, each checked. The last is the key's leaf, if there is one. */
export type Trail = readonly PlacedNode[]

export function valueAt(trail: Trail): Uint8Array | undefined {
  const last = trail.at(-1)?.node
  return last instanceof Uint8Array ? last : undefined
}

/** Goes from `root` towards `key` for as long as a branch leads there. */
export function descend(root: TreeRoot, key: TreeKey, nodeAt: (ref: NodeRef) => PlacedNode): Trail {
  const bits = bitsOf(key)
  const trail: PlacedNode[] = []
  for (let ref: NodeRef | undefined = topOf(root); ref;) {
    const placed = nodeAt(ref)
    trail.push(placed)
    ref = childToward(ref, placed.node, bits)
  }
  return trail
}

/**
 * Checks a proof against the root that it names. `checked` holds the nodes that other proofs of the same
 * call have shown, which need no second hashing.
 */
export function trailOf(proof: Proof, hasher: NodeHash, checked?: Map<TreeNode, PlacedNode>): Trail {
  checkKey(proof.key)
  if (!inRange(proof.key, proof.root)) throw new VerificationError("the key is outside the proof's range")
  let used = 0
  const trail = descend(proof.root, proof.key, (ref) => {
    const node = isLeaf(ref) ? proof.value : proof.nodes[used++]
    // Stopping where a branch still leads to the key would pass a present key off as absent.
    if (!node) throw new VerificationError('the proof stops short of the key')
    const known = checked?.get(node)
    if (known?.hash === ref.hash && known.prefix === ref.prefix && ref.prefix !== '') return known
    const placed = checkNode(ref, node, proof.root, hasher)
    checked?.set(node, placed)
    return placed
  })
  if (used < proof.nodes.length || valueAt(trail) !== proof.value) {
    throw new VerificationError('the proof goes on past the key')
  }
  return trail
}

export const sameRoot = (a: TreeRoot, b: TreeRoot): boolean => a.hash === b.hash && sameRange(a, b)

export function trailFrom(root: TreeRoot, key: TreeKey, proof: Proof, hasher: NodeHash): Trail {
  if (proof.key !== key) throw new VerificationError('the proof is about another key')
  if (!sameRoot(proof.root, root)) throw new VerificationError('the proof is from another root')
  return trailOf(proof, hasher)
}

/**
 * Checks what a proof says about `key` under a trusted root. Returns the leaf's stored value, or nothing if
 * the key is provably absent. Throws a VerificationError for any other proof.
 */
export function verifyProof(
  root: TreeRoot,
  key: TreeKey,
  proof: Proof,
  hash: NodeHash = BLAKE2S,
): Uint8Array | undefined {
  return valueAt(trailFrom(root, key, proof, hash))
}

/** The bytes of a proof, for sending or keeping. */
export function encodeProof({ key, root, nodes, value }: Proof): Uint8Array {
  return Buffer.concat([
    uint(PROOF_VERSION, 1),
    fromHex(key + root.start + root.end),
    sized(fromHex(root.hash), 1),
    uint(nodes.length, 2),
    ...nodes.map(encodeNode),
    ...(value ? [uint(1, 1), sized(value, 4)] : [uint(0, 1)]),
  ])
}

/** Reads a proof without verifying it. Malformed bytes are a VerificationError. */
export function decodeProof(bytes: Uint8Array): Proof {
  const reader = new ByteReader(bytes, 'proof')
  const version = reader.uint(1)
  if (version !== PROOF_VERSION) reader.fail(`version ${version} is unknown`)
  const key = reader.hex(KEY_BYTES)
  const root = { start: reader.hex(KEY_BYTES), end: reader.hex(KEY_BYTES), hash: reader.hex(reader.uint(1)) }
  const nodes = Array.from({ length: reader.uint(2, KEY_BITS) }, () => readInterior(reader))
  const value = reader.uint(1, 1) ? reader.sized(4, MAX_LEAF_BYTES) : undefined
  reader.end()
  return { key, root, nodes, value }
}
