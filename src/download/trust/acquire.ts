// Fetches a file by the strongest means at hand: a tree or a chain, piece hashes, the hash of the whole, or nothing.
import { hash } from 'node:crypto'
import type { Target } from '../../link/target.js'
import { sharedAbort } from '../../util/async.js'
import {
  ExitCode,
  RootgetError,
  throwIfInterrupted,
  UsageError,
  VerificationError,
} from '../../util/errors.js'
import { Chain } from '../../verify/chain/chain.js'
import { pieceVerifier, piecesFit } from '../../verify/checkers/pieces.js'
import { chainRootOf, isChained } from '../../verify/roots.js'
import type { PieceHashes, Root, VerifiedTree } from '../../verify/types.js'
import type { Subject } from '../attempt.js'
import type { Destination } from '../destination.js'
import type { Supply } from '../schedule/transfer.js'
import { Starved } from '../sources/member.js'
import { fetchBySegments } from './by-segments.js'
import { candidates, fetchByTree, isFine, nextCandidate, type Candidate, type TreeSearch } from './by-tree.js'
import { fetchWhole } from './by-whole.js'
import { ChainLost, fetchByChain } from './chain/fetch.js'
import { ChainLeads } from './chain/leads.js'
import { withWholeFile, type WholeRoute } from './elsewhere.js'
import type { Fleet } from './fleet/fleet.js'
import type { TreeFinder } from './tree-finder.js'
import { TreeLost } from './tree-loader.js'
import { fetchUnhashed } from './unhashed/fetch.js'
import { trustOf } from './whole-check.js'

/** What the output was checked against. `nothing-new`: there is no hash, and the file that `-c` was to go on with is complete. */
export type Proof = 'tree' | 'chain' | 'pieces' | 'whole' | 'none' | 'nothing-new'

export interface AcquisitionOptions {
  /** The target's root, or the one that its SHA-256 stands for. */
  readonly root: Root | undefined
  readonly finder: TreeFinder | undefined
  readonly requireTree?: boolean
  /** The file's chain is of use afterwards. */
  readonly needsChain: boolean
  /** The file will be named by a Fuchsia root, unless it is checked by segments. */
  readonly needsDefaultRoot: boolean
}

export class Acquisition {
  /** The last tree that was used, or the chain that was recorded. The caller closes it. */
  tree: VerifiedTree | undefined
  /** Once it has fetched with a fleet. The caller closes it. */
  fleet: Fleet | undefined
  /** Of a file with no hash, if it was computed on the way. */
  sha256: string | undefined
  readonly #search: TreeSearch | undefined
  readonly #chains: ChainLeads | undefined
  readonly #requireTree: boolean
  readonly #needsChain: boolean
  readonly #needsDefaultRoot: boolean
  /** Claimed sizes under which the sources could not supply the file. */
  readonly #triedSizes = new Set<number>()
  #failure: Error | undefined

  constructor(
    private readonly target: Target,
    private readonly supply: Supply,
    private readonly destination: Destination,
    { root, finder, requireTree = false, needsChain, needsDefaultRoot }: AcquisitionOptions,
  ) {
    const { size } = target
    this.#needsChain = needsChain
    this.#needsDefaultRoot = needsDefaultRoot
    this.#chains = root && finder && isChained(root) ? new ChainLeads(finder, supply.sources) : undefined
    this.#requireTree = requireTree
    this.#search = root && {
      root,
      isImplied: !target.root,
      size,
      range: destination.range,
      requireTree,
      sources: supply.sources,
      finder,
      tried: new Set(),
    }
  }

  async run(signal: AbortSignal): Promise<Proof> {
    try {
      for (;;) {
        const proof = await this.#tryStrongest(signal)
        if (!proof) continue
        if (this.tree instanceof Chain) await this.fleet?.settle(this.tree, signal)
        return proof
      }
    } catch (error) {
      throw error instanceof Starved ? error.reason : error
    }
  }

  /** The tree or chain that the file can be seeded with, once `run` has given `proof`. */
  completeTree(proof: Proof): VerifiedTree | undefined {
    const { tree } = this
    if (proof === 'chain' || proof === 'whole' || proof === 'none') return tree
    return proof === 'tree' && tree?.view() && isFine(tree.root, tree.blockSize) ? tree : undefined
  }

  /** Nothing if the choice has to be made again. */
  async #tryStrongest(signal: AbortSignal): Promise<Proof | undefined> {
    const { target, supply, destination } = this
    const search = this.#search
    const candidate =
      search && (await nextCandidate(search, signal, () => this.#hasChain || this.#fleetCanStart))
    if (search && candidate) {
      if (!(await this.#byTree(candidate, search, signal))) return undefined
      return isChained(search.root) ? 'chain' : 'tree'
    }
    if (search && this.#chains && this.#hasChain)
      return (await this.#byChain(search.root, this.#chains, signal)) ? 'chain' : undefined
    if (target.pieces && (await this.#byPieces(target.pieces, signal))) return 'pieces'
    if (this.#requireTree) throw this.#failure ?? this.#noTree()
    const trust = trustOf(target)
    if (trust !== undefined && this.#mayJoinFleet)
      return (await this.#byFleet(trust, signal)) ? 'whole' : undefined
    if (trust !== undefined) return (await this.#byWhole(trust, signal)) ? 'whole' : undefined
    if (target.pieces) throw this.#failure ?? supply.sources.failure('a file that fits the piece hashes')
    const { proof, chain, sha256 } = await fetchUnhashed(
      { target, isFollowed: this.#needsDefaultRoot },
      supply,
      destination,
      signal,
    )
    this.tree = chain
    this.sha256 = sha256
    return proof
  }

  get #hasChain(): boolean {
    return this.#chains?.nextSize() !== undefined
  }

  /** Only peers that have proven this node's key are given unchecked bytes, or taken at their word. */
  get #mayJoinFleet(): boolean {
    const { target, supply, destination } = this
    const isPlain = !this.#requireTree && !target.pieces && !destination.existing?.use
    return supply.sharing?.isKeyed === true && this.#chains !== undefined && !this.fleet && isPlain
  }

  /** A fleet looks out for a chain while its members meet, so it need not wait for one. */
  get #fleetCanStart(): boolean {
    const { sources } = this.supply
    return (
      this.#mayJoinFleet &&
      !sources.isStarting &&
      sources.members.some(({ description }) => description?.size)
    )
  }

  #noTree(): RootgetError {
    const { sources } = this.supply
    if (!this.#search)
      return new UsageError('--require-tree needs a root, a SHA-256 or piece hashes, and none was given')
    if (!sources.members.some(({ record }) => record.ready)) return sources.failure('the file')
    const reasons = this.#search.finder?.rejections.slice(0, 3).join('; ')
    const message = `--require-tree was given, and no source has a usable ${this.#chains ? 'chain' : 'tree'}${reasons ? `: ${reasons}` : ''}`
    return reasons ? new VerificationError(message) : new RootgetError(message, ExitCode.verification)
  }

  /** Runs `fetch` until it ends, or `hasBetter`. Says whether it ended. */
  async #unlessBetter(
    hasBetter: (search: TreeSearch) => boolean,
    fetch: (signal: AbortSignal) => Promise<void>,
    signal: AbortSignal,
  ): Promise<boolean> {
    const search = this.#search
    const stop = sharedAbort()
    const abort = (): void => stop.abort()
    const unsubscribe = search?.finder && search.sources.changed.subscribe(() => hasBetter(search) && abort())
    signal.addEventListener('abort', abort)
    try {
      throwIfInterrupted(signal)
      await fetch(stop.signal)
      return true
    } catch (error) {
      if (signal.aborted || !stop.signal.aborted) throw error
      return false
    } finally {
      unsubscribe?.()
      signal.removeEventListener('abort', abort)
    }
  }

  /** Blame under a size that is only claimed stands only if that size turns out true. */
  async #provisionally(size: number, fetch: () => Promise<boolean>): Promise<boolean> {
    if (this.#failure) for (const { record } of this.supply.sources.members) record.forgive()
    try {
      return await fetch()
    } catch (error) {
      if (!(error instanceof Starved || error instanceof VerificationError)) throw error
      this.#failure = error instanceof Starved ? error.reason : error
      this.#triedSizes.add(size)
      return false
    }
  }

  async #byTree(candidate: Candidate, search: TreeSearch, signal: AbortSignal): Promise<boolean> {
    const { key, size, blockSize, provisional } = candidate
    search.tried.add(key)
    this.tree?.close()
    const tree = candidate.createTree()
    this.tree = tree
    const run = (stop: AbortSignal): Promise<void> =>
      fetchByTree({ tree, provisional, search }, this.supply, this.destination, stop)
    const hasFiner = (): boolean =>
      this.#hasChain || candidates(search).some((other) => other.size === size && other.blockSize < blockSize)
    const fetch = (): Promise<boolean> =>
      isFine(search.root, blockSize)
        ? run(signal).then(() => true)
        : this.#unlessBetter(hasFiner, run, signal)
    try {
      return await (provisional ? this.#provisionally(size, fetch) : fetch())
    } catch (error) {
      if (!(error instanceof TreeLost)) throw error
      // A new source may offer it again.
      search.tried.delete(key)
      search.sources.options.onNote('no source can supply the rest of the tree')
      return false
    }
  }

  async #byChain(root: Root, leads: ChainLeads, signal: AbortSignal): Promise<boolean> {
    const { target, supply, destination } = this
    const size = leads.nextSize() ?? 0
    const chain = new Chain(root, size)
    const trust = trustOf(target) ?? root.urn
    const plan = { chain, leads, trust, claimed: target.size === undefined, isRequired: this.#requireTree }
    const fetch = async (route: WholeRoute): Promise<Subject> => {
      await fetchByChain(plan, route.supply, route.destination, signal)
      return { verified: 'segments', trust, size }
    }
    this.tree = chain
    try {
      await withWholeFile({ supply, destination }, fetch, signal)
      return true
    } catch (error) {
      if (!(error instanceof ChainLost)) throw error
      leads.spendAll(size)
      if (error.isFinal && error.reason) throw error.reason
      this.#failure = error.reason ?? this.#failure
      if (error.reason && !this.#requireTree && !this.#hasChain)
        supply.sources.options.onNote(
          'no chain can be followed, so the file can only be checked once it is whole',
        )
      return false
    }
  }

  async #byPieces(pieces: PieceHashes, signal: AbortSignal): Promise<boolean> {
    const { target, supply, destination } = this
    const trust = `pieces=${hash('sha256', pieces.digests)}`
    const fetch = async (size: number): Promise<boolean> => {
      const plan = { verifier: pieceVerifier(pieces, size), trust, claimed: target.size === undefined }
      await fetchBySegments(plan, supply, destination, signal)
      return true
    }
    if (target.size !== undefined) return fetch(target.size)
    const seen = new Set(this.#triedSizes)
    for (;;) {
      const size = (await supply.sources.nextClaim(seen, signal))?.size
      if (size === undefined) return false
      seen.add(size)
      if (piecesFit(pieces, size) && (await this.#provisionally(size, () => fetch(size)))) return true
    }
  }

  async #byFleet(trust: string, signal: AbortSignal): Promise<boolean> {
    const { target, supply, destination } = this
    const served = supply.sharing?.file
    if (!served) return false
    const fleet = new (await import('./fleet/fleet.js')).Fleet(target, supply, destination, served)
    this.fleet = fleet
    if (this.#hasChain) return false
    let recorded: Chain | undefined
    const fetch = async (stop: AbortSignal): Promise<void> => void (recorded = await fleet.fetch(trust, stop))
    await this.#unlessBetter(() => fleet.wantsChain && this.#hasChain, fetch, signal)
    if (!recorded) return false
    this.tree?.close()
    this.tree = recorded
    this.#chains?.judge(recorded)
    return true
  }

  #byWhole(trust: string, signal: AbortSignal): Promise<boolean> {
    const { target, supply, destination } = this
    const { sources } = supply
    const root = this.#search?.root
    if (root && !isChained(root) && !this.#failure && sources.members.some(({ record }) => record.ready))
      sources.options.onNote('no source has a usable tree, so the file can only be checked once it is whole')
    const hasSha256 = target.root ? isChained(target.root) : chainRootOf(target.checksums) !== undefined
    const needed = this.#needsChain || this.fleet !== undefined || this.#chains?.hasOpenClaims === true
    const chain = hasSha256 ? { needed, withDefaultRoot: this.#needsDefaultRoot } : undefined
    const plan = { target, trust, chain, triedSizes: this.#triedSizes, failure: this.#failure }
    const fetch = async (stop: AbortSignal): Promise<void> => {
      const recorded = await fetchWhole(plan, supply, destination, stop)
      this.tree?.close()
      this.tree = recorded
      if (recorded) this.#chains?.judge(recorded)
    }
    return this.#unlessBetter((search) => this.#hasChain || candidates(search).length > 0, fetch, signal)
  }
}
