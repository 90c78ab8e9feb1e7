import { sharedAbort } from '../../util/async.js'
import { swallow } from '../../util/debug-log.js'
import { DiskError, throwIfInterrupted, VerificationError } from '../../util/errors.js'
import { piecesOf, type ByteRange } from '../../util/ranges.js'
import { loadWindow } from '../../verify/trees/tree-files.js'
import type { VerifiedTree } from '../../verify/types.js'
import type { SourcePool } from '../sources/source-pool.js'
import type { Lead, TreeFinder } from './tree-finder.js'

/** A part of the tree that takes this long is asked of the next source too. */
const HEDGE_MS = 200
/** How long another tree is waited for, once every offer of this one has failed. */
const LAST_HOPE_MS = 5000

/** Data waits for its hashes, so an untried source, which may be very slow, is not tried while another is quick. */
const expectedMs = ({ loadMs }: Lead): number => loadMs ?? HEDGE_MS
const speedOf = ({ member }: Lead): number => member?.record.speed ?? 0

const byPromise = (a: Lead, b: Lead): number =>
  Number(a.lied) - Number(b.lied) || expectedMs(a) - expectedMs(b) || speedOf(b) - speedOf(a)

/** Nobody can supply the rest of a tree. */
export class TreeLost extends Error {}

/** Loads the parts of a tree that a download needs, from any mix of sources. */
export class TreeLoader {
  readonly #loading = new Map<number, Promise<void>>()
  readonly #stop = sharedAbort()

  constructor(
    private readonly tree: VerifiedTree,
    private readonly wanted: ByteRange,
    private readonly finder: TreeFinder,
    private readonly sources: SourcePool,
  ) {}

  /** Resolves once the hashes of `range` are loaded. */
  async ensure(range: ByteRange): Promise<void> {
    if (this.tree.has(range)) return
    const step = loadWindow(this.tree)
    const loads = [...piecesOf(range, step)].map(({ start }) => {
      const first = start - (start % step)
      const part = { start: Math.max(first, this.wanted.start), end: Math.min(first + step, this.wanted.end) }
      const load = this.#loading.get(first) ?? this.#load(part)
      this.#loading.set(first, load)
      return load.then(() => void this.#loading.delete(first))
    })
    await Promise.all(loads)
  }

  /** Loads all that is wanted, a part at a time. A tree is small beside its file, and its source may not stay. */
  async loadAll(): Promise<void> {
    for (const range of piecesOf(this.wanted, loadWindow(this.tree))) await this.ensure(range)
  }

  stop(): void {
    this.#stop.abort()
  }

  async #load(range: ByteRange): Promise<void> {
    const { tree, finder, sources } = this
    const done = sharedAbort()
    const running = new Set<Lead>()
    // A tree that is false in one place may be true in others, so it is passed over only here.
    const spent = new Set<Lead>()
    let failure: Error | undefined
    let askedAt = -Infinity
    try {
      while (!tree.has(range)) {
        throwIfInterrupted(this.#stop.signal)
        if (failure) throw failure
        const waited = performance.now() - askedAt
        const [lead] = [...finder.leads]
          .filter((each) => tree.accepts(each.offer) && !running.has(each) && !spent.has(each))
          .sort(byPromise)
        if (lead && (running.size === 0 || waited >= HEDGE_MS)) {
          const startedAt = performance.now()
          askedAt = startedAt
          running.add(lead)
          void tree
            .load(lead.offer, range, done.signal)
            .catch((error: Error) => {
              if (error instanceof DiskError && lead.member) failure = error
              else if (done.signal.aborted) return
              else if (!lead.lied && finder.leads.has(lead)) finder.reject(lead, error)
              spent.add(lead)
              if (error instanceof VerificationError) lead.lied = true
              else finder.leads.delete(lead)
            })
            .then(() => {
              lead.loadMs = performance.now() - startedAt
              running.delete(lead)
              sources.changed.notify()
            })
        } else if (running.size === 0) {
          if (askedAt === -Infinity) askedAt = performance.now()
          else if (!(finder.pending || sources.pending) || waited > LAST_HOPE_MS) {
            for (const each of spent) finder.leads.delete(each)
            throw new TreeLost()
          }
        }
        await sources.changed.next(this.#stop.signal, HEDGE_MS).catch(swallow)
      }
    } finally {
      done.abort()
    }
  }
}
