// Fetches a file by the strongest means at hand: a tree, piece hashes, the hash of the whole, or nothing.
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
import { pieceVerifier, piecesFit } from '../../verify/checkers/pieces.js'
import type { PieceHashes, VerifiedTree } from '../../verify/types.js'
import type { Destination } from '../destination.js'
import type { Supply } from '../schedule/transfer.js'
import { Starved } from '../sources/member.js'
import { fetchBySegments } from './by-segments.js'
import { candidates, fetchByTree, isFine, nextCandidate, type Candidate, type TreeSearch } from './by-tree.js'
import { fetchWhole } from './by-whole.js'
import type { TreeFinder } from './tree-finder.js'
import { TreeLost } from './tree-loader.js'
import { fetchUnhashed } from './unhashed/fetch.js'
import { trustOf } from './whole-check.js'

/** What the output was checked against. `nothing-new`: there is no hash, and the file that `-c` was to go on with is complete. */
export type Proof = 'tree' | 'pieces' | 'whole' | 'none' | 'nothing-new'

export class Acquisition {
  /** The last tree that was used. The caller closes it. */
  tree: VerifiedTree | undefined
  readonly #search: TreeSearch | undefined
  readonly #requireTree: boolean
  /** Claimed sizes under which the sources could not supply the file. */
  readonly #triedSizes = new Set<number>()
  #failure: Error | undefined

  constructor(
    private readonly target: Target,
    private readonly supply: Supply,
    private readonly destination: Destination,
    { finder, requireTree = false }: { finder: TreeFinder | undefined; requireTree?: boolean },
  ) {
    const { root, size } = target
    this.#requireTree = requireTree
    this.#search = root && {
      root,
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
        if (proof) return proof
      }
    } catch (error) {
      throw error instanceof Starved ? error.reason : error
    }
  }

  /** Nothing if the choice has to be made again. */
  async #tryStrongest(signal: AbortSignal): Promise<Proof | undefined> {
    const { target, supply, destination } = this
    const search = this.#search
    const candidate = search && (await nextCandidate(search, signal))
    if (search && candidate) return (await this.#byTree(candidate, search, signal)) ? 'tree' : undefined
    if (target.pieces && (await this.#byPieces(target.pieces, signal))) return 'pieces'
    if (this.#requireTree) throw this.#failure ?? this.#noTree()
    const trust = trustOf(target)
    if (trust !== undefined) return (await this.#byWhole(trust, signal)) ? 'whole' : undefined
    if (target.pieces) throw this.#failure ?? supply.sources.failure('a file that fits the piece hashes')
    return fetchUnhashed(target, supply, destination, signal)
  }

  #noTree(): RootgetError {
    const { sources } = this.supply
    if (!this.#search)
      return new UsageError('--require-tree needs a root or piece hashes, and none was given')
    if (!sources.members.some(({ record }) => record.ready)) return sources.failure('the file')
    const reasons = this.#search.finder?.rejections.slice(0, 3).join('; ')
    const message = `--require-tree was given, and no source has a usable tree${reasons ? `: ${reasons}` : ''}`
    return reasons ? new VerificationError(message) : new RootgetError(message, ExitCode.verification)
  }

  /** Runs `fetch` until it ends, or a tree turns up that `isBetter`. Says whether it ended. */
  async #unlessBetter(
    isBetter: (candidate: Candidate) => boolean,
    fetch: (signal: AbortSignal) => Promise<void>,
    signal: AbortSignal,
  ): Promise<boolean> {
    const search = this.#search
    const stop = sharedAbort()
    const abort = (): void => stop.abort()
    const unsubscribe =
      search?.finder && search.sources.changed.subscribe(() => candidates(search).some(isBetter) && abort())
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
    const isFiner = (other: Candidate): boolean => other.size === size && other.blockSize < blockSize
    const fetch = (): Promise<boolean> =>
      isFine(search.root, blockSize) ? run(signal).then(() => true) : this.#unlessBetter(isFiner, run, signal)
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

  #byWhole(trust: string, signal: AbortSignal): Promise<boolean> {
    const { target, supply, destination } = this
    const { sources } = supply
    if (target.root && !this.#failure && sources.members.some(({ record }) => record.ready))
      sources.options.onNote('no source has a usable tree, so the file can only be checked once it is whole')
    const plan = { target, trust, triedSizes: this.#triedSizes, failure: this.#failure }
    return this.#unlessBetter(
      () => true,
      (stop) => fetchWhole(plan, supply, destination, stop),
      signal,
    )
  }
}
