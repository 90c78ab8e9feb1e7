// Walks over whole trees, a batch of nodes at a time, in memory that does not grow with the tree.
import { VerificationError } from '../../util/errors.js'
import { itemAt, zip } from '../../util/lists.js'
import { ALL_KEYS } from './keys.js'
import {
  BLAKE2S,
  checkNode,
  childrenOf,
  type NodeHash,
  type NodeRef,
  type PlacedNode,
  topOf,
  type TreeNode,
  type TreeRoot,
} from './nodes.js'
import { MissingNodeError, type NodeStorage } from './storage.js'

/** The most nodes that a walk asks for at once. */
export const WALK_BATCH = 256

/** Gives every node asked for, checked against its hash, or fails. */
export type ReadNodes = (refs: readonly NodeRef[]) => Promise<PlacedNode[]>

export interface ReadableTree {
  readonly root: TreeRoot
  readonly read: ReadNodes
}

/** The subtrees of two trees that cover the same keys. */
type Pair = [before: NodeRef | undefined, after: NodeRef | undefined]

export function storedTree(storage: NodeStorage, root: TreeRoot, hasher: NodeHash = BLAKE2S): ReadableTree {
  const read: ReadNodes = async (refs) => {
    const nodes = await storage.read(refs)
    return refs.map((ref, i) => {
      const node = nodes[i]
      if (!node) throw new MissingNodeError(ref)
      return checkNode(ref, node, root, hasher)
    })
  }
  return { root, read }
}

/** Those of the nodes, of a tree over all keys, that are stored and match their hashes. */
export async function intactNodes(
  storage: NodeStorage,
  refs: readonly NodeRef[],
): Promise<(TreeNode | undefined)[]> {
  try {
    const nodes = await storage.read(refs)
    return nodes.map((node, i) => node && checkNode(itemAt(refs, i), node, ALL_KEYS, BLAKE2S).node)
  } catch (error) {
    if (!(error instanceof VerificationError)) throw error
    if (refs.length === 1) return [undefined]
    return (await Promise.all(refs.map((ref) => intactNodes(storage, [ref])))).flatMap((nodes) => [nodes[0]])
  }
}

/** The higher of two nodes is opened first: the lower may be one of its descendants, unchanged. */
const opens = (mine: NodeRef | undefined, other: NodeRef | undefined): mine is NodeRef =>
  mine !== undefined && (!other || other.prefix.startsWith(mine.prefix))

/** Pairs up subtrees that overlap, and drops the pairs that are equal. */
function pairUp(before: NodeRef[], after: NodeRef[]): Pair[] {
  const overlap = (a: NodeRef, b: NodeRef): boolean =>
    a.prefix.startsWith(b.prefix) || b.prefix.startsWith(a.prefix)
  const pairs: Pair[] = before.map((old) => [old, after.find((fresh) => overlap(old, fresh))])
  for (const fresh of after) if (!pairs.some((pair) => pair[1] === fresh)) pairs.push([undefined, fresh])
  return pairs.filter(([old, fresh]) => old?.hash !== fresh?.hash || old?.prefix !== fresh?.prefix)
}

/** The nodes that only one of two trees has. No subtree that they share is entered. */
export async function* differences(
  before: ReadableTree | undefined,
  after: ReadableTree,
): AsyncGenerator<{ removed: PlacedNode[]; added: PlacedNode[] }> {
  const stack = pairUp(before ? [topOf(before.root)] : [], [topOf(after.root)])
  while (stack.length > 0) {
    const pairs = stack.splice(-WALK_BATCH)
    const removed =
      (await before?.read(pairs.flatMap(([old, fresh]) => (opens(old, fresh) ? old : [])))) ?? []
    const added = await after.read(pairs.flatMap(([old, fresh]) => (opens(fresh, old) ? fresh : [])))
    const [olds, freshes] = [
      { nodes: removed, next: 0 },
      { nodes: added, next: 0 },
    ]
    const below = (mine: Pair[0], other: Pair[0], opened: typeof olds): NodeRef[] => {
      if (!mine) return []
      return opens(mine, other) ? childrenOf(itemAt(opened.nodes, opened.next++)) : [mine]
    }
    for (const [old, fresh] of pairs)
      stack.push(...pairUp(below(old, fresh, olds), below(fresh, old, freshes)))
    yield { removed, added }
  }
}

/** Every leaf, in no set order. */
export async function* leavesOf(tree: ReadableTree): AsyncGenerator<PlacedNode & { node: Uint8Array }> {
  for await (const { added } of differences(undefined, tree)) {
    for (const { prefix, hash, node } of added) if (node instanceof Uint8Array) yield { prefix, hash, node }
  }
}

/** Which of `refs` are nodes of the tree. It reads only the ways down to them. */
async function reached(tree: ReadableTree, refs: NodeRef[], found: Set<NodeRef>): Promise<void> {
  let level = [{ at: topOf(tree.root), below: refs }]
  while (level.length > 0) {
    const nodes = await tree.read(level.map(({ at }) => at))
    level = zip(level, nodes).flatMap(([{ at, below }, node]) => {
      for (const ref of below) if (ref.hash === at.hash && ref.prefix === at.prefix) found.add(ref)
      return childrenOf(node)
        .map((child) => ({ at: child, below: below.filter((ref) => ref.prefix.startsWith(child.prefix)) }))
        .filter((next) => next.below.length > 0)
    })
  }
}

/**
 * Deletes the nodes that a crash left behind: those that none of `roots` leads to. Returns their number.
 * Give the root of every tree in the storage, and write to none of them meanwhile.
 */
export function collectGarbage(
  storage: NodeStorage,
  roots: readonly TreeRoot[],
  hash: NodeHash = BLAKE2S,
): Promise<number> {
  return storage.sweep(async (refs) => {
    const found = new Set<NodeRef>()
    for (const root of roots) await reached(storedTree(storage, root, hash), refs, found)
    return refs.map((ref) => found.has(ref))
  })
}
