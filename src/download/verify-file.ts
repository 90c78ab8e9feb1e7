import { setMaxListeners } from 'node:events'
import { stat } from 'node:fs/promises'
import type { Target } from '../link/target.js'
import { sharedAbort } from '../util/async.js'
import { fileError, throwIfInterrupted, UsageError } from '../util/errors.js'
import type { ByteRange } from '../util/ranges.js'
import { Chain } from '../verify/chain/chain.js'
import { pieceVerifier, piecesFit } from '../verify/checkers/pieces.js'
import { chainRootOf, isChained, requireSizeFor, sidecarSuffix } from '../verify/roots.js'
import type { Root } from '../verify/types.js'
import { nextCandidate } from './trust/by-tree.js'
import { Contacts, type Reach } from './sources/contacts.js'
import { unlinkedIn } from './trust/chain/damage.js'
import { ChainLeads } from './trust/chain/leads.js'
import { damageIn } from './trust/recheck.js'
import { TreeLoader, TreeLost } from './trust/tree-loader.js'
import type { DownloadOptions } from './types.js'
import { mismatchOf, trustOf } from './trust/whole-check.js'

export interface Verification {
  readonly ok: boolean
  readonly size: number
  /** What the link or the tree says. */
  readonly expectedSize?: number
  /** What is wrong, missing or too much. With no tree and no piece hashes to tell, the whole file. */
  readonly damaged: readonly ByteRange[]
  /** Whether `damaged` is exact to the block. */
  readonly located: boolean
  /** For a torrent of a folder, whose `damaged` counts through all its files. */
  readonly damagedFiles?: readonly string[]
  /** Its files that are right but for the pieces that they share with missing ones, which cannot be checked. */
  readonly uncheckedFiles?: readonly string[]
}

export type VerifyOptions = Pick<DownloadOptions, 'signal' | 'headers' | 'access' | 'onNote'> & {
  /** Gets the count of bytes hashed so far, in the first pass over the file. */
  onHashed?: (bytes: number) => void
}

type Located = { size: number; damaged: ByteRange[] } | undefined

async function locateByChain(
  path: string,
  root: Root,
  chains: ChainLeads,
  signal: AbortSignal,
): Promise<Located> {
  const size = chains.nextSize()
  const loaded = size === undefined ? undefined : await chains.load(size, undefined, signal)
  if (size === undefined || !loaded) return undefined
  const chain = new Chain(root, size)
  chain.follow(loaded.states)
  return { size, damaged: await unlinkedIn(path, chain, signal) }
}

async function locateByTree(
  path: string,
  target: Target & { root: Root },
  options: VerifyOptions,
  reach: Reach,
  signal: AbortSignal,
): Promise<Located> {
  const { root, size } = target
  const stop = sharedAbort()
  const either = AbortSignal.any([signal, stop.signal])
  setMaxListeners(0, either)
  const contacts = new Contacts(target, options, reach, either, (error) => stop.abort(error))
  const sources = contacts.pool
  const finder = contacts.findTree([path + sidecarSuffix(root)])
  const tried = new Set<string>()
  const chains = finder && isChained(root) ? new ChainLeads(finder, sources) : undefined
  const hasChain = (): boolean => chains?.nextSize() !== undefined
  try {
    if (finder) contacts.start({ withPeers: target.peers.length > 0 || reach.discovers })
    for (;;) {
      const candidate = await nextCandidate({ root, size, sources, finder, tried }, either, hasChain)
      if (!candidate) return chains && (await locateByChain(path, root, chains, either))
      const tree = candidate.createTree()
      const loader = finder && new TreeLoader(tree, { start: 0, end: tree.size }, finder, sources)
      tried.add(candidate.key)
      try {
        return {
          size: tree.size,
          damaged: await damageIn(path, tree, {
            signal,
            prepare: loader && ((range) => loader.ensure(range)),
          }),
        }
      } catch (error) {
        if (!(error instanceof TreeLost)) throw error
      } finally {
        loader?.stop()
        tree.close()
      }
    }
  } catch (error) {
    throwIfInterrupted(signal)
    throw stop.signal.aborted ? stop.signal.reason : error
  } finally {
    stop.abort()
  }
}

/** A file that matches needs no network. For one that does not, a tree is fetched to find the damage. */
export async function verifyFile(
  path: string,
  target: Target,
  options: VerifyOptions,
  reach: Reach,
): Promise<Verification> {
  const { signal = sharedAbort().signal } = options
  const { pieces, torrent } = target
  if (torrent)
    return (await import('./torrent/verify.js')).verifyTorrent(path, { ...target, torrent }, signal)
  requireSizeFor(target.root, target.size)
  const root = target.root ?? (pieces ? undefined : chainRootOf(target.checksums))
  const stats = await stat(path).catch((error: unknown) => Promise.reject(fileError(error, `read ${path}`)))
  if (!stats.isFile()) throw new UsageError(`${path} is not a regular file`)
  const { size } = stats
  const hasWhole = trustOf(target) !== undefined
  if (!hasWhole && !pieces)
    throw new UsageError('there is no hash to check against: give a link, a URN, a Metalink or --checksum')
  const good = { ok: true, size, expectedSize: size, damaged: [], located: true }
  if (
    hasWhole &&
    (target.size ?? size) === size &&
    !(await mismatchOf(path, size, target, signal, options.onHashed))
  )
    return good

  // With nobody to ask for the size, and no chain to state it, the file's own is the only guess.
  const alone = target.mirrors.length + target.peers.length === 0 && !(root && isChained(root))
  let found =
    root &&
    (await locateByTree(
      path,
      { ...target, root, size: target.size ?? (alone ? size : undefined) },
      options,
      reach,
      signal,
    ))
  if (!found && pieces && piecesFit(pieces, target.size ?? size)) {
    const verifier = pieceVerifier(pieces, target.size ?? size)
    found = { size: verifier.size, damaged: await damageIn(path, verifier, { signal }) }
  }
  const expectedSize = found?.size ?? target.size
  if (found && size > found.size) found.damaged.push({ start: found.size, end: size })
  if (found?.damaged.length) return { ok: false, size, expectedSize, damaged: found.damaged, located: true }
  if (found && !hasWhole) return good
  return {
    ok: false,
    size,
    expectedSize,
    damaged: [{ start: 0, end: Math.max(size, expectedSize ?? 0) }],
    located: false,
  }
}
