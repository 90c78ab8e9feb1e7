// Fetches a file by the strongest means at hand: a tree, piece hashes, the hash of the whole, or nothing.
import { hash } from 'node:crypto'
import { sharedAbort } from '../../util/async.js'
import {
  ExitCode,
  RootgetError,
  throwIfInterrupted,
  UsageError,
  VerificationError,
} from '../../util/errors.js'
import { pieceVerifier, piecesFit } from '../../verify/checkers/pieces.js'
import type { VerifiedTree } from '../../verify/types.js'
import { fetchBySegments } from './by-segments.js'
import { candidates, fetchByTree, isFine, nextCandidate, type Candidate } from './by-tree.js'
import { nextSize } from '../staging.js'
import { Starved } from '../schedule/transfer.js'
import type { TreeFinder } from './tree-finder.js'
import { TreeLost } from './tree-loader.js'
import { trustOf } from './whole-check.js'
import type { Work } from '../work.js'

export class Acquisition {
  /** The last tree that was used. The caller closes it. */
  tree: VerifiedTree | undefined
  /** The root itself has been checked against all of the output. */
  rootChecked = false
  readonly #work: Work
  readonly #finder: TreeFinder | undefined
  readonly #triedTrees = new Set<string>()
  /** Claimed sizes under which the sources could not supply the file. */
  readonly #triedSizes = new Set<number>()
  #failure: Error | undefined

  constructor(work: Work, finder: TreeFinder | undefined) {
    this.#work = work
    this.#finder = finder
  }

  async run(): Promise<void> {
    const work = this.#work
    const { target, options } = work
    try {
      for (;;) {
        const candidate = target.root && (await nextCandidate(work, this.#finder, this.#triedTrees))
        if (candidate) {
          if (await this.#byTree(candidate)) return
          continue
        }
        if (target.pieces && (await this.#byPieces())) return
        if (options.requireTree) throw this.#failure ?? this.#noTree()
        if (trustOf(target) === undefined) {
          if (target.pieces) throw this.#failure ?? work.sources.failure('a file that fits the piece hashes')
          return await (await import('./unverified.js')).fetchUnverified(work)
        }
        if (await this.#byWhole()) return
      }
    } catch (error) {
      throw error instanceof Starved ? error.reason : error
    }
  }

  #noTree(): RootgetError {
    const { target, sources } = this.#work
    if (!target.root) return new UsageError('--require-tree needs a root or piece hashes, and none was given')
    if (!sources.members.some(({ record }) => record.ready)) return sources.failure('the file')
    const reasons = this.#finder?.rejections.slice(0, 3).join('; ')
    const message = `--require-tree was given, and no source has a usable tree${reasons ? `: ${reasons}` : ''}`
    return reasons ? new VerificationError(message) : new RootgetError(message, ExitCode.verification)
  }

  /** Runs `attempt` until it ends, or a tree turns up that `isBetter`. Says whether it ended. */
  async #unlessBetter(
    isBetter: (candidate: Candidate) => boolean,
    attempt: (work: Work) => Promise<void>,
  ): Promise<boolean> {
    const work = this.#work
    const stop = sharedAbort()
    const abort = (): void => stop.abort()
    const look = (): void => void (candidates(work, this.#finder, this.#triedTrees).some(isBetter) && abort())
    const unsubscribe = this.#finder && work.sources.changed.subscribe(look)
    work.signal.addEventListener('abort', abort)
    try {
      throwIfInterrupted(work.signal)
      await attempt({ ...work, signal: stop.signal })
      return true
    } catch (error) {
      if (work.signal.aborted || !stop.signal.aborted) throw error
      await work.ledger.save()
      return false
    } finally {
      unsubscribe?.()
      work.signal.removeEventListener('abort', abort)
    }
  }

  /** Blame under a size that is only claimed stands only if that size turns out true. */
  async #provisionally(size: number, attempt: () => Promise<boolean>): Promise<boolean> {
    if (this.#failure) for (const { record } of this.#work.sources.members) record.forgive()
    try {
      return await attempt()
    } catch (error) {
      if (!(error instanceof Starved || error instanceof VerificationError)) throw error
      this.#failure = error instanceof Starved ? error.reason : error
      this.#triedSizes.add(size)
      await this.#work.ledger.save()
      return false
    }
  }

  async #byTree({ key, size, blockSize, provisional, createTree }: Candidate): Promise<boolean> {
    const { target, ledger, note } = this.#work
    this.#triedTrees.add(key)
    this.tree?.close()
    const tree = (this.tree = createTree())
    const attempt = async (): Promise<boolean> => {
      const run = (work: Work): Promise<void> => fetchByTree(work, tree, provisional, this.#finder)
      if (isFine(target.root!, blockSize)) return run(this.#work).then(() => true)
      return this.#unlessBetter((other) => other.size === size && other.blockSize < blockSize, run)
    }
    try {
      return (this.rootChecked = await (provisional ? this.#provisionally(size, attempt) : attempt()))
    } catch (error) {
      if (!(error instanceof TreeLost)) throw error
      // A new source may offer it again.
      this.#triedTrees.delete(key)
      note('no source can supply the rest of the tree')
      await ledger.save()
      return false
    }
  }

  async #byPieces(): Promise<boolean> {
    const work = this.#work
    const { target, sources, signal } = work
    const pieces = target.pieces!
    const trust = `pieces=${hash('sha256', pieces.digests)}`
    const attempt = (size: number): Promise<boolean> =>
      fetchBySegments(work, {
        verifier: pieceVerifier(pieces, size),
        trust,
        claimed: target.size === undefined,
      }).then(() => true)
    if (target.size !== undefined) return attempt(target.size)
    const seen = new Set(this.#triedSizes)
    for (let size; (size = await nextSize(sources, seen, signal)) !== undefined;) {
      const claimed = size
      seen.add(claimed)
      if (piecesFit(pieces, claimed) && (await this.#provisionally(claimed, () => attempt(claimed))))
        return true
    }
    return false
  }

  async #byWhole(): Promise<boolean> {
    const { target, sources, note } = this.#work
    if (target.root && !this.#failure && sources.members.some(({ record }) => record.ready)) {
      note('no source has a usable tree, so the file can only be checked once it is whole')
    }
    const { fetchWhole } = await import('./by-whole.js')
    const run = (work: Work): Promise<void> => fetchWhole(work, new Set(this.#triedSizes), this.#failure)
    return (this.rootChecked = await this.#unlessBetter(() => true, run))
  }
}
