import { deferred, Notifier, unlessAborted } from '../../util/async.js'
import { swallow } from '../../util/debug-log.js'
import { ExitCode } from '../../util/errors.js'
import { lengthOf, type ByteRange, type ReadonlyRangeSet } from '../../util/ranges.js'
import { redactUrl } from '../../util/text.js'
import { KiB } from '../../util/units.js'
import { sidecarSuffix } from '../../verify/roots.js'
import type { Root, TreeFile } from '../../verify/types.js'
import { SourceFault, type Description, type FetchRequest, type Source, type SourceState } from '../source.js'
import { Extent } from './extent.js'
import { badReply, isFault, notHeld, RANGE_REFUSALS, statusFault } from './faults.js'
import { dispositionName, parseAvailableRanges, parseContentRange, validatorOf } from './headers.js'
import { isPage, lastSegment, namesFile } from './pages.js'
import { ParkedStream } from './parked.js'
import type { Reply } from './reply.js'
import type { Answer, Resource } from './resource.js'
import { HttpTreeFile } from './tree-file.js'

/** Some servers take `0-0` for no range at all. */
const PROBE: ByteRange = { start: 0, end: 2 }
/** After this many whole files in a row, a server that had ranges is taken to have lost them. */
const WHOLE_REPLIES = 3
/** Skipping this much of a stream costs less than a new request. */
const SKIP_BYTES = 64 * KiB
const SMALLEST_REQUEST = 64 * KiB
const REFRESH_MS = 1000

const wrongSize = (found: number, size: number): SourceFault =>
  new SourceFault('wrong-size', `its file has ${found} bytes, not ${size}`, {
    exitCode: ExitCode.verification,
  })

/** A web server as a source. It goes by what each reply says it holds, and learns what the server allows. */
export class MirrorSource implements Source {
  readonly kind = 'mirror'
  readonly label: string
  readonly #resource: Resource
  readonly #connections: number
  readonly #changed = new Notifier()
  readonly #parked = new ParkedStream()
  readonly #stop = new AbortController()
  readonly #treeHint = deferred<Resource | undefined>()
  #holds: ReadonlyRangeSet | undefined
  #hasRanged = false
  #wholeInARow = 0
  /** 0: it refuses every range. */
  #longestRange = Infinity
  #refresh: NodeJS.Timeout | undefined

  constructor(resource: Resource, connections: number) {
    this.#resource = resource
    this.#connections = connections
    this.label = redactUrl(resource.url)
  }

  get state(): SourceState {
    const sequential = this.#wholeInARow >= (this.#hasRanged ? WHOLE_REPLIES : 1)
    const slots = sequential ? 1 : Math.min(this.#connections, this.#resource.hostLimit)
    return {
      slots,
      sequential,
      holds: this.#holds,
      transport: this.#resource.url.protocol === 'https:' ? 'https' : 'http',
    }
  }

  subscribe(listener: () => void): () => void {
    return this.#changed.subscribe(listener)
  }

  async describe(signal: AbortSignal): Promise<Description> {
    try {
      const answer = await this.#get(PROBE, { signal })
      const { reply } = answer
      const { headers } = reply
      this.#treeHint.resolve(await this.#hintOf(answer))
      if (reply.status >= 300) {
        reply.finish()
        if (reply.status !== 416) throw this.#holds ? notHeld() : statusFault(reply.status)
        return { size: parseContentRange(headers['content-range']).total ?? (this.#holds ? undefined : 0) }
      }
      const extent = await this.#extentOf(reply, PROBE)
      this.#putAway(extent)
      // A redirect often leads from a script to the file, and as often from the file to a store's random key.
      const led = !namesFile(this.#resource.url) && namesFile(reply.url) ? lastSegment(reply.url) : undefined
      const name = dispositionName(headers['content-disposition']) ?? led
      return { size: extent.total, name, version: validatorOf(headers) }
    } catch (error) {
      if (isFault(error, 'not-found') || isFault(error, 'refused')) this.#treeHint.resolve(undefined)
      throw error
    }
  }

  async *trees(root: Root, maxBytes: number, signal: AbortSignal): AsyncIterable<TreeFile> {
    const sidecar = this.#resource.sibling(sidecarSuffix(root))
    yield new HttpTreeFile(sidecar, maxBytes, signal)
    const hinted = await unlessAborted(this.#treeHint.promise, signal)
    if (hinted) yield new HttpTreeFile(hinted, maxBytes, signal)
  }

  async fetch(request: FetchRequest): Promise<void> {
    const { range, size, sink, signal } = request
    for (let position = range.start, surprises = 0; position < range.end;) {
      const wanted = { start: position, end: range.end }
      const extent = this.#parked.take(position) ?? (await this.#open(wanted, request))
      if (extent === 'end') return
      extent.reply.watch({ signal })
      const unexpected = extent.whole && extent.reply.status === 200 && !this.state.sequential
      const misfit = size !== undefined && extent.total !== undefined && extent.total !== size
      // One cache among many may ignore the range. Its body is not worth reading up to our part.
      if (unexpected && (misfit || position > SKIP_BYTES) && surprises++ < WHOLE_REPLIES) {
        extent.reply.close()
        continue
      }
      try {
        this.#check(extent, request, position)
        await extent.deliver(wanted, sink, signal)
      } catch (error) {
        extent.reply.close()
        // Progress is kept, and a mirror that makes any is asked for the rest.
        const unpinned =
          range.end === Infinity && request.version === undefined && extent.reply.status === 200
        if (extent.position <= position || !isFault(error, 'network') || unpinned) throw error
        position = extent.position
        continue
      }
      const ended = extent.atEndOfFile
      this.#putAway(extent)
      if (ended && range.end === Infinity) return
      if (ended && extent.position < range.end) throw wrongSize(extent.position, size ?? range.end)
      if (extent.position <= position) throw badReply('it sent another part than was asked for')
      position = extent.position
      surprises = 0
    }
  }

  close(): void {
    clearTimeout(this.#refresh)
    this.#stop.abort()
    this.#parked.close()
  }

  #check({ total, reply, position: first }: Extent, { size, version }: FetchRequest, position: number): void {
    const now = validatorOf(reply.headers)
    if (version !== undefined && now !== undefined && now !== version) {
      throw new SourceFault('changed', 'its file changed during the download')
    }
    if (size !== undefined && total !== undefined && total !== size) throw wrongSize(total, size)
    if (first > position) throw this.#holds ? notHeld() : badReply('it sent another part than was asked for')
  }

  async #open(range: ByteRange, { size, sink, signal }: FetchRequest): Promise<Extent | 'end'> {
    const asked = {
      start: range.start,
      end: Math.min(range.end, range.start + (this.#longestRange || Infinity)),
    }
    const { reply } = await this.#get(asked, { size, signal, onWait: () => sink.alive() })
    if (reply.status < 300) return this.#extentOf(reply, asked, size)
    reply.finish()
    if (this.#holds) throw notHeld()
    const { total } = parseContentRange(reply.headers['content-range'])
    if (reply.status === 416 && range.end === Infinity && (total ?? range.start) === range.start) return 'end'
    if (total !== undefined && size !== undefined && total !== size) throw wrongSize(total, size)
    if (!RANGE_REFUSALS.includes(reply.status) || lengthOf(asked) <= SMALLEST_REQUEST)
      throw statusFault(reply.status)
    this.#longestRange = Math.max(SMALLEST_REQUEST, Math.floor(Math.min(lengthOf(asked), 2 ** 26) / 2))
    return this.#open(range, { range, size, sink, signal })
  }

  async #get(
    range: ByteRange,
    ask: { size?: number; signal: AbortSignal; onWait?: () => void },
  ): Promise<Answer> {
    const resource = this.#resource
    const get = (part: ByteRange | undefined): Promise<Answer> =>
      resource.get({ ...ask, range: part, isPage: (reply) => isPage(reply, resource.url, ask.size) })
    let answer = await get(this.#longestRange > 0 ? range : undefined)
    const { status, headers } = answer.reply
    const refusesRange =
      RANGE_REFUSALS.includes(status) && !('content-range' in headers || 'x-available-ranges' in headers)
    if (refusesRange && !this.#hasRanged && this.#longestRange > 0) {
      answer.reply.finish()
      answer = await get(undefined)
      if (answer.reply.status < 300) this.#longestRange = 0
    }
    if (answer.isPage) {
      answer.reply.close()
      throw badReply('a web page came back in place of the file')
    }
    this.#learnHolds(answer.reply)
    return answer
  }

  async #extentOf(reply: Reply, asked: ByteRange, size?: number): Promise<Extent> {
    const extent = await Extent.of(reply, this.#longestRange > 0 ? asked : undefined, size)
    const ignoredRange = extent.whole && reply.status === 200
    // A whole file is a fair answer to a request for all of it.
    if (ignoredRange && asked.start === 0 && asked.end >= extent.end) return extent
    const { sequential } = this.state
    this.#hasRanged ||= !ignoredRange
    this.#wholeInARow = ignoredRange ? this.#wholeInARow + 1 : 0
    if (this.state.sequential !== sequential) this.#changed.notify()
    return extent
  }

  #putAway(extent: Extent): void {
    const keeps = this.state.sequential && extent.whole && !extent.reply.ended && !this.#stop.signal.aborted
    if (keeps) this.#parked.put(extent)
    else extent.reply.finish()
  }

  /** A gateway that is still downloading has more each time it is asked. */
  #learnHolds({ status, headers }: Reply): void {
    const holds = parseAvailableRanges(headers['x-available-ranges'])
    if (!holds && (!this.#holds || status >= 300)) return
    this.#holds = holds
    clearTimeout(this.#refresh)
    if (holds)
      this.#refresh = setTimeout(
        () => void this.describe(this.#stop.signal).catch(swallow),
        REFRESH_MS,
      ).unref()
    this.#changed.notify()
  }

  /** `X-Thex-URI` is followed only on the mirror's own origin, and the root in it is never believed. */
  async #hintOf(answer: Answer): Promise<Resource | undefined> {
    const reference = answer.reply.headers['x-thex-uri']?.split(';')[0]?.trim()
    const { url } = answer.reply
    if (!reference || !URL.canParse(reference, url.href) || new URL(reference, url).origin !== url.origin)
      return undefined
    return answer.refer(reference)
  }
}
