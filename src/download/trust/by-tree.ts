// Picks the best tree on offer for a root, and fetches the file by it.
import type { Target } from '../../link/target.js'
import { ignore } from '../../util/async.js'
import { MiB } from '../../util/units.js'
import { LARGEST_BUFFERED_BLOCK } from '../../verify/checkers/checker.js'
import { isChained, schemeOf } from '../../verify/roots.js'
import { needsNoTree, rootOnlyTree } from '../../verify/trees/tree-files.js'
import type { Root, VerifiedTree } from '../../verify/types.js'
import type { Destination } from '../destination.js'
import type { Supply } from '../schedule/transfer.js'
import type { SourcePool } from '../sources/source-pool.js'
import type { DownloadOptions } from '../types.js'
import { blocksWanted, fetchBySegments, type SegmentPlan } from './by-segments.js'
import type { TreeFinder } from './tree-finder.js'
import { TreeLoader } from './tree-loader.js'

/** How long the others are waited for, once one source could serve the file without a good tree. */
const GRACE_MS = 4000
/** A chain is rare, and is taken up whenever it comes. So it is waited for this long, and twice what the first answer took. */
const CHAIN_GRACE_MS = 150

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

/** What a tree is wanted for, and where it is looked for. */
export interface TreeSearch extends Pick<Target, 'size'>, Pick<DownloadOptions, 'range' | 'requireTree'> {
  readonly root: Root
  /** The root is a checksum. A file of one segment is then checked whole, as it is by any checksum. */
  readonly isImplied?: boolean
  readonly sources: SourcePool
  /** Nothing for a file that needs no tree. */
  readonly finder: TreeFinder | undefined
  /** The keys of the candidates that have been tried. */
  readonly tried: Set<string>
}

/** The trees that have not been tried, the deepest first. */
export function candidates(search: TreeSearch): Candidate[] {
  const { root, sources, finder, tried } = search
  if (search.isImplied && !search.requireTree) return []
  const sizes =
    search.size === undefined ? sources.members.flatMap((m) => m.description?.size ?? []) : [search.size]
  const small = sizes
    .filter(
      (size) =>
        needsNoTree(root, size) && !(size === 0 && search.size === undefined && schemeOf(root).isList),
    )
    .map((size) => ({
      size,
      blockSize: size,
      provisional: false,
      createTree: () => rootOnlyTree(root, size),
    }))
  // A chain of several segments is no candidate: see `chain/`.
  const offers = isChained(root) ? [] : [...(finder?.leads ?? [])].map(({ offer }) => offer)
  const claimsShift = search.size === undefined && !schemeOf(root).bindsOffsets
  return (
    [...small, ...offers]
      // Anyone can make a tree that is only the root. A range cannot prove where it lies under an unproven shape.
      .filter(({ size, blockSize }) => blockSize < size || isFine(root, size))
      .filter(
        ({ size, blockSize, provisional }) =>
          !search.range || blockSize === size || !(provisional || claimsShift),
      )
      .map((offer) => ({
        key: `${offer.size} ${offer.blockSize} ${offer.provisional}`,
        size: offer.size,
        blockSize: offer.blockSize,
        provisional: offer.provisional || search.size === undefined,
        createTree: () => offer.createTree(),
      }))
      .filter(({ key }) => !tried.has(key))
      .sort((a, b) => a.blockSize - b.blockSize)
  )
}

/** Waits as long as a better tree is worth waiting for, or until `hasChain`. */
export async function nextCandidate(
  search: TreeSearch,
  signal: AbortSignal,
  hasChain = (): boolean => false,
): Promise<Candidate | undefined> {
  const { root, sources, finder } = search
  const startedAt = performance.now()
  const isOptional = isChained(root) && !search.requireTree
  let graceEnd = Infinity
  for (;;) {
    const [best] = candidates(search)
    if (!finder || hasChain() || (best && isFine(root, best.blockSize))) return best
    const now = performance.now()
    const timedOut = now - Math.max(startedAt, sources.late.arrivedAt) > sources.options.peerTimeoutMs
    const hasWaitedForMirrors = isOptional || now - startedAt > (sources.options.stallMs ?? Infinity)
    const hasFallback = sources.members.some(
      (member) =>
        member.record.ready &&
        (timedOut || !finder.searching.has(member) || (hasWaitedForMirrors && !member.source.state.live)),
    )
    const settles = best !== undefined || (hasFallback && !search.requireTree)
    if (settles && !sources.isStarting) {
      const grace = isOptional ? Math.min(GRACE_MS, CHAIN_GRACE_MS + 2 * (now - startedAt)) : GRACE_MS
      graceEnd = Math.min(graceEnd, now + grace)
    }
    if (now > graceEnd) return best
    // A peer's search lasts until it has the tree, which may be never.
    const onlyPeers = finder.live.every((place) => 'source' in place && place.source.state.live)
    const searching = sources.pending || (finder.pending && !(timedOut && onlyPeers))
    if (!searching && !settles && sources.late.areExpected) sources.late.tell()
    else if (!searching && (settles || timedOut || !sources.options.discovers)) return best
    await sources.nextChange(startedAt, signal)
  }
}

/** Rejects with TreeLost if the tree cannot be had after all. */
export async function fetchByTree(
  { tree, provisional, search }: { tree: VerifiedTree; provisional: boolean; search: TreeSearch },
  supply: Supply,
  destination: Destination,
  signal: AbortSignal,
): Promise<void> {
  const { finder, sources } = search
  const { part, range } = destination
  const loader = finder && new TreeLoader(tree, blocksWanted(tree, range), finder, sources)
  const served = provisional || tree.blockSize > LARGEST_BUFFERED_BLOCK ? undefined : supply.sharing?.file
  const paths = part ? [part.paths.data, part.finalPath] : []
  served?.setContent({ size: tree.size, paths, useTree: async (use) => use(tree) })
  const loading = loader?.loadAll().then(() => served?.update({ hasTree: tree.view() !== undefined }), ignore)
  const plan: SegmentPlan = {
    verifier: tree,
    trust: tree.root.urn,
    claimed: search.size === undefined,
    prepare: loader && ((blocks) => loader.ensure(blocks)),
    onHeld: (gained) => served?.update({ gained }),
  }
  try {
    await fetchBySegments(plan, supply, destination, signal)
  } catch (error) {
    served?.setContent(undefined)
    throw error
  } finally {
    loader?.stop()
    await loading
  }
}
