// Picks the best tree on offer for a root, and fetches the file by it.
import { ignore } from '../../util/async.js'
import { MiB } from '../../util/units.js'
import { schemeOf } from '../../verify/roots.js'
import { needsNoTree, rootOnlyTree } from '../../verify/trees/tree-files.js'
import type { Root, VerifiedTree } from '../../verify/types.js'
import { blocksWanted, fetchBySegments } from './by-segments.js'
import { LARGEST_BUFFERED_BLOCK } from '../schedule/transfer.js'
import type { TreeFinder } from './tree-finder.js'
import { TreeLoader } from './tree-loader.js'
import type { Work } from '../work.js'

/** How long the others are waited for, once one source could serve the file without a good tree. */
const GRACE_MS = 4000

export interface Candidate {
  /** Tells candidates apart. */
  readonly key: string
  readonly size: number
  readonly blockSize: number
  /** Its size or its block edges are unproven until every block has passed. */
  readonly provisional: boolean
  readonly createTree: () => VerifiedTree
}

/** No tree is worth waiting for, or starting over for, beside one with blocks this small. */
export const isFine = (root: Root, blockSize: number): boolean =>
  blockSize <= Math.max(MiB, schemeOf(root).leafSize)

/** The trees that have not been tried, the deepest first. */
export function candidates(
  work: Pick<Work, 'target' | 'sources' | 'options'>,
  finder: TreeFinder | undefined,
  tried: Set<string>,
): Candidate[] {
  const { target, sources, options } = work
  const root = target.root!
  const sizes =
    target.size === undefined ? sources.members.flatMap((m) => m.description?.size ?? []) : [target.size]
  const small = sizes
    .filter(
      (size) =>
        needsNoTree(root, size) && !(size === 0 && target.size === undefined && schemeOf(root).isList),
    )
    .map((size) => ({
      size,
      blockSize: size,
      provisional: false,
      createTree: () => rootOnlyTree(root, size),
    }))
  const offers = [...(finder?.leads ?? [])].map(({ offer }) => offer)
  const claimsShift = target.size === undefined && !schemeOf(root).bindsOffsets
  return (
    [...small, ...offers]
      // Anyone can make a tree that is only the root. A range cannot prove where it lies under an unproven shape.
      .filter(({ size, blockSize }) => blockSize < size || isFine(root, size))
      .filter(
        ({ size, blockSize, provisional }) =>
          !options.range || blockSize === size || !(provisional || claimsShift),
      )
      .map((offer) => ({
        key: `${offer.size} ${offer.blockSize} ${offer.provisional}`,
        size: offer.size,
        blockSize: offer.blockSize,
        provisional: offer.provisional || target.size === undefined,
        createTree: () => offer.createTree(),
      }))
      .filter(({ key }) => !tried.has(key))
      .sort((a, b) => a.blockSize - b.blockSize)
  )
}

/** Waits as long as a better tree is worth waiting for. */
export async function nextCandidate(
  work: Pick<Work, 'target' | 'sources' | 'options' | 'signal'>,
  finder: TreeFinder | undefined,
  tried: Set<string>,
): Promise<Candidate | undefined> {
  const { target, sources, options, signal } = work
  const startedAt = performance.now()
  let graceFrom: number | undefined
  for (;;) {
    const [best] = candidates(work, finder, tried)
    if (!finder || (best && isFine(target.root!, best.blockSize))) return best
    const now = performance.now()
    const timedOut = now - startedAt > sources.options.peerTimeoutMs
    const hasFallback = sources.members.some(
      (member) => member.record.ready && (timedOut || !finder.searching.has(member)),
    )
    const settles = best !== undefined || (hasFallback && !options.requireTree)
    if (settles && sources.starting === 0) graceFrom ??= now
    if (now - (graceFrom ?? now) > GRACE_MS) return best
    // A peer's search lasts until it has the tree, which may be never.
    const onlyPeers = finder.live.every((place) => 'source' in place && place.source.kind === 'peer')
    const searching = sources.pending || (finder.pending && !(timedOut && onlyPeers))
    if (!searching && (settles || timedOut || !sources.options.discovers)) return best
    await sources.nextChange(startedAt, signal)
  }
}

/** Rejects with TreeLost if the tree cannot be had after all. */
export async function fetchByTree(
  work: Work,
  tree: VerifiedTree,
  provisional: boolean,
  finder: TreeFinder | undefined,
): Promise<void> {
  const { sources, part, target } = work
  const loader = finder && new TreeLoader(tree, blocksWanted(work, tree), finder, sources)
  const served = provisional || tree.blockSize > LARGEST_BUFFERED_BLOCK ? undefined : work.served
  const paths = part ? [part.paths.data, part.finalPath] : []
  served?.setContent({ size: tree.size, paths, useTree: async (use) => use(tree) })
  const loading = loader?.loadAll().then(() => served?.update({ hasTree: tree.view() !== undefined }), ignore)
  try {
    await fetchBySegments(work, {
      verifier: tree,
      trust: tree.root.urn,
      claimed: target.size === undefined,
      prepare: loader && ((range) => loader.ensure(range)),
      onHeld: (gained) => served?.update({ gained }),
    })
  } catch (error) {
    served?.setContent(undefined)
    throw error
  } finally {
    loader?.stop()
    await loading
  }
}
