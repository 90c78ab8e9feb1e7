// Insert, split and merge (sections 3.4 and 5 of the paper). A set of keys has only one tree, so all three
// can work as the paper's merge does: take the proofs' nodes apart, keep the branches that hang from them,
// and build a tree over those. None touches more nodes than its proofs hold.
import { UsageError } from '../../util/errors.js'
import { itemAt } from '../../util/lists.js'
import { type Bits, bitsOf, type KeyRange, keysUnder, stepKey, type TreeKey } from './keys.js'
import {
  childrenOf,
  hashNode,
  type Interior,
  isLeaf,
  type NodeHash,
  type NodeRef,
  type PlacedNode,
  type TreeNode,
  type TreeRoot,
} from './nodes.js'
import type { Trail } from './proof.js'

/** What storage has to do for a change: write `added`, publish `root`, and later delete `removed`. */
export interface Change {
  readonly root: TreeRoot
  readonly added: readonly PlacedNode[]
  readonly removed: readonly NodeRef[]
}

interface Built {
  readonly root: TreeRoot
  readonly nodes: PlacedNode[]
}

const interiorsOf = (trails: readonly Trail[]): Map<string, PlacedNode> =>
  new Map(trails.flatMap((trail) => trail.filter((ref) => !isLeaf(ref)).map((ref) => [ref.hash, ref])))

const branchesOff = (opened: Map<string, PlacedNode>): NodeRef[] =>
  [...opened.values()].flatMap(childrenOf).filter((child) => !opened.has(child.hash))

/** The paper's `build_tree`. No branch's prefix starts with another's. */
function build({ start, end }: KeyRange, branches: NodeRef[], hasher: NodeHash): Built {
  const nodes: PlacedNode[] = []
  const join = (prefix: Bits, group: NodeRef[]): NodeRef => {
    const [left, right] = ['0', '1'].map((bit) => {
      const side = group.filter((ref) => ref.prefix[prefix.length] === bit)
      const child = side.length > 1 ? join(commonPrefix(side, prefix.length), side) : side[0]
      return child && { path: child.prefix.slice(prefix.length), hash: child.hash }
    })
    const node: Interior = { left, right }
    const placed = { prefix, node, hash: hashNode(prefix, node, { start, end }, hasher) }
    nodes.push(placed)
    return placed
  }
  return { root: { start, end, hash: join('', branches).hash }, nodes }
}

function commonPrefix(group: NodeRef[], known: number): Bits {
  const first = itemAt(group, 0).prefix
  let length = known
  while (length < first.length && group.every((ref) => ref.prefix[length] === first[length])) length++
  return first.slice(0, length)
}

/** A node that is built again just as it was is neither written nor deleted. */
function changeOf(root: TreeRoot, built: PlacedNode[], opened: Map<string, NodeRef>): Change {
  const kept = new Set(built.map((node) => node.hash))
  return {
    root,
    added: built.filter((node) => !opened.has(node.hash)),
    removed: [...opened.values()].filter((ref) => !kept.has(ref.hash)),
  }
}

export function emptyTree(range: KeyRange, hasher: NodeHash): Change {
  const { root, nodes } = build(range, [], hasher)
  return { root, added: nodes, removed: [] }
}

/** Inserts or updates leaves. There is at least one, and each comes with the current trail towards its key. */
export function setLeaves(
  range: KeyRange,
  writes: readonly { key: TreeKey; value: TreeNode; trail: Trail }[],
  hasher: NodeHash,
): Change {
  const opened = interiorsOf(writes.map((write) => write.trail))
  const branches = new Map(branchesOff(opened).map((ref) => [ref.prefix, ref]))
  const replaced = new Map<string, NodeRef>(opened)
  const leaves = writes.map(({ key, value }) => {
    const prefix = bitsOf(key)
    const old = branches.get(prefix)
    if (old) replaced.set(old.hash, old)
    const leaf = { prefix, node: value, hash: hashNode(prefix, value, range, hasher) }
    branches.set(prefix, leaf)
    return leaf
  })
  const { root, nodes } = build(range, [...branches.values()], hasher)
  return changeOf(root, [...leaves, ...nodes], replaced)
}

/**
 * Splits off the tree of the keys in `range`, given a trail for each end of it that is not an end of the
 * whole. No branch off such a trail has keys on both sides of that end.
 */
export function cutTree(range: KeyRange, trails: readonly Trail[], hasher: NodeHash): Built {
  const inside = branchesOff(interiorsOf(trails)).filter((ref) => {
    const keys = keysUnder(ref.prefix)
    return keys.end >= range.start && keys.start <= range.end
  })
  return build(range, inside, hasher)
}

/** Keys below `key` go left. The change leads to the side that is kept, and writes the nodes of both. */
export function splitTree(
  range: KeyRange,
  key: TreeKey,
  trail: Trail,
  keep: 'left' | 'right',
  hasher: NodeHash,
): Change & { other: TreeRoot } {
  if (key === range.start) throw new UsageError('cannot split a tree at the first key of its range')
  const left = cutTree({ start: range.start, end: stepKey(key, -1) }, [trail], hasher)
  const right = cutTree({ start: key, end: range.end }, [trail], hasher)
  const [kept, other] = keep === 'left' ? [left, right] : [right, left]
  return { ...changeOf(kept.root, [...left.nodes, ...right.nodes], interiorsOf([trail])), other: other.root }
}

/** The key of each range that touches the other: a merge needs the proofs of these. */
export function facingKeys(a: KeyRange, b: KeyRange): [TreeKey, TreeKey] {
  if (stepKey(a.end, 1) === b.start) return [a.end, b.start]
  if (stepKey(b.end, 1) === a.start) return [a.start, b.end]
  throw new UsageError('cannot merge trees whose ranges are not adjacent')
}

/** Joins two adjacent trees, given the trails towards their `facingKeys`. */
export function mergeTrees(a: KeyRange, b: KeyRange, trails: readonly Trail[], hasher: NodeHash): Change {
  const range = a.start < b.start ? { start: a.start, end: b.end } : { start: b.start, end: a.end }
  const opened = interiorsOf(trails)
  const { root, nodes } = build(range, branchesOff(opened), hasher)
  return changeOf(root, nodes, opened)
}
