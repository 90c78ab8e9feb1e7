import { unlessAborted } from '../../util/async.js'
import { lengthOf, type ByteRange } from '../../util/ranges.js'
import { NodeStore } from '../../verify/trees/node-store.js'
import type { TreeFile } from '../../verify/types.js'
import { isFault, sinkOf, SourceFault } from '../source.js'
import { Extent } from './extent.js'
import { badReply, notHeld, RANGE_REFUSALS, statusFault } from './faults.js'
import { parseContentRange } from './headers.js'
import { isHtml } from './pages.js'
import { RangeLimit } from './range-limit.js'
import type { Resource } from './resource.js'

/** It outlasts a scanner's minute. Meanwhile the tree is asked of other sources too. */
const PATIENCE_MS = 90_000

type Part = Awaited<ReturnType<TreeFile['read']>>

/** A tree file at a URL. It is read by range, or once and whole from a server that has no ranges. */
export class HttpTreeFile implements TreeFile {
  readonly #resource: Resource
  readonly #maxBytes: number
  readonly #lifetime: AbortSignal
  readonly #limit = new RangeLimit()
  #hasServed = false
  #whole: Promise<{ store: NodeStore; total: number }> | undefined

  constructor(resource: Resource, maxBytes: number, lifetime: AbortSignal) {
    this.#resource = resource
    this.#maxBytes = maxBytes
    this.#lifetime = lifetime
  }

  async read(range: ByteRange, signal: AbortSignal): Promise<Part> {
    const chunks: Uint8Array[] = []
    let position = range.start
    const sink = sinkOf((chunk) => {
      chunks.push(Buffer.from(chunk))
      position += chunk.length
    })
    for (let total = Infinity; !this.#whole;) {
      const start = position
      if (start >= Math.min(range.end, total)) return { bytes: Buffer.concat(chunks), total }
      let extent = await this.#open({ start, end: Math.min(range.end, start + this.#limit.longest) }, signal)
      // Without its length, a tree's layout cannot be told.
      if (typeof extent !== 'number' && extent.total === undefined && !extent.whole) {
        extent.reply.finish()
        extent = await this.#open(undefined, signal)
      }
      if (typeof extent === 'number') total = Math.min(extent, start)
      else if (extent.reply.status === 200 && extent.whole) this.#keep(extent)
      else {
        total = extent.total ?? start
        try {
          if (extent.position <= start) await extent.deliver({ start, end: range.end }, sink, signal)
        } catch (error) {
          if (position === start || !isFault(error, 'network')) throw error
        } finally {
          extent.reply.finish()
        }
        if (position === start) throw badReply('it sent another part of its tree than was asked for')
      }
    }
    const { store, total } = await unlessAborted(this.#whole, signal)
    const bytes = new Uint8Array(Math.max(0, Math.min(total, range.end) - range.start))
    store.read(range.start, bytes)
    return { bytes, total }
  }

  /** A range past the end gives the file's length instead. */
  async #open(range: ByteRange | undefined, signal: AbortSignal): Promise<Extent | number> {
    const ask = { range, signal, urgent: true, patienceMs: PATIENCE_MS, isPage: isHtml }
    const { reply, isPage } = await this.#resource.get(ask)
    this.#hasServed ||= reply.status === 206
    if (reply.status < 300 && !isPage) return Extent.of(reply, range)
    reply.finish()
    if ('x-available-ranges' in reply.headers) throw notHeld()
    const { total } = parseContentRange(reply.headers['content-range'])
    if (reply.status === 416 && total !== undefined) return total
    if (range && this.#hasServed && this.#limit.mayBeTooLong(lengthOf(range), reply.status)) {
      this.#limit.tooLong(lengthOf(range))
      return this.#open({ start: range.start, end: range.start + this.#limit.longest }, signal)
    }
    if (range && RANGE_REFUSALS.includes(reply.status)) return this.#open(undefined, signal)
    throw isPage ? new SourceFault('not-found', 'a web page came back') : statusFault(reply.status)
  }

  #keep(extent: Extent): void {
    if (this.#whole) return extent.reply.finish()
    extent.reply.watch({ signal: this.#lifetime, patienceMs: PATIENCE_MS })
    this.#whole = this.#readWhole(extent)
    this.#whole.catch(() => (this.#whole = undefined))
  }

  async #readWhole(extent: Extent): Promise<{ store: NodeStore; total: number }> {
    const store = new NodeStore(Infinity)
    const limit = this.#maxBytes
    let total = 0
    const sink = sinkOf((chunk) => {
      store.write(total, chunk)
      total += chunk.length
    })
    try {
      if ((extent.total ?? 0) <= limit)
        await extent.deliver({ start: 0, end: limit + 1 }, sink, this.#lifetime)
      if ((extent.total ?? total) > limit)
        throw new SourceFault('not-found', 'it is too large to be the tree')
    } catch (error) {
      store.close()
      throw error
    } finally {
      extent.reply.finish()
    }
    this.#lifetime.addEventListener('abort', () => store.close(), { once: true })
    return { store, total }
  }
}
