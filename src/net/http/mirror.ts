import { deferred, Notifier, sharedAbort, unlessAborted } from '../../util/async.js'
import { swallow } from '../../util/debug-log.js'
import { throwIfInterrupted } from '../../util/errors.js'
import type { ByteRange } from '../../util/ranges.js'
import { redactUrl } from '../../util/text.js'
import { mayBeOneTime } from '../../util/url.js'
import { sidecarSuffix } from '../../verify/roots.js'
import type { Root, TreeFile } from '../../verify/types.js'
import {
  isFault,
  SourceFault,
  wrongSize,
  type Description,
  type FetchRequest,
  type Source,
  type SourceState,
} from '../source.js'
import { descriptionOf, hintOf } from './description.js'
import { Extent } from './extent.js'
import { badReply, notHeld, statusFault } from './faults.js'
import { FirstReply } from './first-reply.js'
import type { Headers } from './head.js'
import { codingOf, parseContentRange } from './headers.js'
import { ParkedStream } from './parked.js'
import { PROBE, RangeHabits, SKIP_BYTES, type Ask } from './range-habits.js'
import type { Answer, Resource } from './resource.js'
import { Ride } from './ride.js'
import { HttpTreeFile } from './tree-file.js'

const ALL: ByteRange = { start: 0, end: Infinity }
const REFRESH_MS = 1000

/** The first request: one that is made already, one for the whole file, or one for two bytes. */
export type Opening = FirstReply | 'whole' | 'probe'

/** A web server as a source. It goes by what each reply says it holds. */
export class MirrorSource implements Source {
  readonly kind = 'mirror'
  readonly label: string
  readonly #resource: Resource
  readonly #connections: number
  readonly #habits: RangeHabits
  readonly #changed = new Notifier()
  readonly #parked = new ParkedStream()
  /** Resolves after the first answer, with the tree that it points to. */
  readonly #treeHint = deferred<Resource | undefined>()
  #opening: Opening
  #condition: Headers | undefined
  readonly #asksOnce: boolean
  #ride: Ride | undefined
  /** The content coding of the file, by its description. */
  #coding: string | undefined
  #refreshTimer: NodeJS.Timeout | undefined
  /** Ends the requests that it makes by itself. */
  #stop: AbortController | undefined
  #isClosed = false

  constructor(
    resource: Resource,
    connections: number,
    opening: Opening,
    private readonly hasNoTree = false,
  ) {
    this.#resource = resource
    this.#connections = connections
    this.#opening = opening
    this.#asksOnce = opening !== 'probe'
    this.label = redactUrl(resource.url)
    this.#habits = new RangeHabits(resource)
    this.#habits.onChange = () => {
      // A gateway that is still downloading has more each time it is asked.
      if (this.#habits.holds) this.#refreshLater()
      this.#changed.notify()
    }
  }

  get state(): SourceState {
    const sequential = this.#ride !== undefined || this.#habits.isRangeless
    return {
      slots: sequential ? 1 : Math.min(this.#connections, this.#resource.hostLimit),
      sequential,
      mayHaveRanges: this.#ride?.hasFailedTrial === false,
      roundTripMs: this.#ride?.roundTripMs,
      openAt: this.#parked.position,
      holds: this.#habits.holds,
      transport: this.#resource.url.protocol === 'https:' ? 'https' : 'http',
    }
  }

  subscribe(listener: () => void): () => void {
    return this.#changed.subscribe(listener)
  }

  askIfNewerThan(time: number): void {
    this.#condition = [['If-Modified-Since', new Date(time).toUTCString()]]
  }

  async describe(signal: AbortSignal, onWait?: () => void): Promise<Description> {
    const opening = this.#opening
    this.#opening = 'probe'
    const probes = opening === 'probe' || (!this.#mayBeOneTime && this.#habits.limit.takeProbeTurn())
    try {
      const description = !probes && (await this.#describeWhole(opening, { signal, onWait }))
      return description || (await this.#describeByProbe({ signal, onWait }))
    } catch (error) {
      if (isFault(error, 'not-found') || isFault(error, 'refused')) this.#treeHint.resolve(undefined)
      else if (opening !== 'probe') this.#opening = 'whole'
      throw error
    }
  }

  async *trees(root: Root, maxBytes: number, signal: AbortSignal): AsyncIterable<TreeFile> {
    if (this.hasNoTree) return
    // The sidecar's URL has the same query, and must not use up a token that is good for one request.
    if (this.#asksOnce && this.#mayBeOneTime) await unlessAborted(this.#treeHint.promise, signal)
    yield new HttpTreeFile(this.#resource.sibling(sidecarSuffix(root)), maxBytes, signal)
    const hinted = await unlessAborted(this.#treeHint.promise, signal)
    if (hinted) yield new HttpTreeFile(hinted, maxBytes, signal)
  }

  async fetch(request: FetchRequest): Promise<void> {
    const { range, size, sink, signal, oneReply } = request
    for (let position = range.start; position < range.end;) {
      const wanted = { start: position, end: range.end }
      const extent =
        (await this.#takeParked(position, request)) ?? (await this.#habits.openFor(wanted, request))
      if (extent === 'end') return
      extent.reply.watch({ signal })
      try {
        await this.#check(extent, request, position)
        await extent.deliver(wanted, sink, signal)
        if (oneReply) await extent.requireStatedEnd(size)
      } catch (error) {
        this.#letGo(extent, 'close')
        // Progress is kept, and a mirror that makes any is asked for the rest, unless that may be of another length.
        const isUnsized = range.end === Infinity && extent.total === undefined
        if (extent.position <= position || !isFault(error, 'network') || oneReply || isUnsized) throw error
        position = extent.position
        continue
      }
      const ended = extent.atEndOfFile
      this.#putAway(extent, request.aside)
      if (ended && range.end === Infinity) return
      if (ended && extent.position < range.end) throw wrongSize(extent.position, size ?? range.end)
      if (extent.position <= position) throw badReply('it sent another part than was asked for')
      if (oneReply && extent.position < range.end)
        throw new SourceFault('network', 'it sent less than was asked for')
      position = extent.position
    }
  }

  close(): void {
    this.#isClosed = true
    clearTimeout(this.#refreshTimer)
    this.#ride?.end()
    this.#stop?.abort()
    this.#parked.close()
    if (this.#opening instanceof FirstReply) this.#opening.close()
  }

  /** A short range could use up the link, so each try asks for the whole file first. */
  get #mayBeOneTime(): boolean {
    return mayBeOneTime(this.#resource.url)
  }

  get #ownSignal(): AbortSignal {
    this.#stop ??= sharedAbort()
    return this.#stop.signal
  }

  #refreshLater(): void {
    clearTimeout(this.#refreshTimer)
    if (this.#isClosed) return
    const refresh = (): void => void this.describe(this.#ownSignal).catch(swallow)
    this.#refreshTimer = setTimeout(refresh, REFRESH_MS).unref()
  }

  /** Nothing if the server has to be asked in another way. */
  async #describeWhole(opening: FirstReply | 'whole', ask: Ask): Promise<Description | undefined> {
    const habits = this.#habits
    const sent =
      opening === 'whole'
        ? habits.send(ALL, { ...ask, headers: this.#condition })
        : opening.take(ask.signal, ask.onWait)
    const answer = habits.accept(await sent)
    const { reply } = answer
    if (reply.status >= 300 || habits.holds) {
      reply.finish()
      if (reply.status === 304 && this.#condition) return { isUnmodified: true }
      const doubts = this.#mayBeOneTime
        ? habits.limit.doubtsOpenRange(reply.status)
        : habits.limit.doubtsOpening(reply.status)
      if (habits.holds || doubts) return undefined
      throw statusFault(reply.status)
    }
    await reply.measure().catch((error: unknown) => {
      reply.close()
      throw error
    })
    const extent = await Extent.of(reply, undefined).catch(swallow)
    if (!extent) return undefined
    const description = await this.#descriptionOf(extent, answer)
    this.#mount(extent)
    // A range may show the length that this reply lacks, or come without the coding that it has.
    const isUnsized = extent.total === undefined && /bytes/i.test(reply.headers['accept-ranges'] ?? '')
    if (!isUnsized && this.#coding === 'identity') return description
    const byRange = await this.#describeByProbe(ask, true).catch(swallow)
    throwIfInterrupted(ask.signal)
    if (byRange && this.#coding !== codingOf(reply)) this.#dismount()
    return byRange ?? description
  }

  /** `rangedOnly`: fail, and learn nothing, unless the answer is a range. */
  async #describeByProbe(ask: Ask, rangedOnly = false): Promise<Description> {
    const habits = this.#habits
    const answer = rangedOnly ? habits.accept(await habits.send(PROBE, ask)) : await habits.get(PROBE, ask)
    const { reply } = answer
    if (reply.status >= 300 || (rangedOnly && reply.status !== 206)) {
      reply.finish()
      this.#treeHint.resolve(await hintOf(answer))
      if (reply.status !== 416 || rangedOnly) throw habits.holds ? notHeld() : statusFault(reply.status)
      return {
        size: parseContentRange(reply.headers['content-range']).total ?? (habits.holds ? undefined : 0),
      }
    }
    const extent = await habits.extentOf(reply, PROBE)
    const isSecondLook = this.#coding !== undefined && !rangedOnly && !extent.whole
    const description = await this.#descriptionOf(extent, answer)
    if (!rangedOnly) this.#dismount()
    // A farm may tie each connection to one node, and the next look should be able to reach another.
    if (isSecondLook && !habits.holds) reply.close()
    else this.#putAway(extent, rangedOnly)
    return description
  }

  /** With `answer`, it is what later replies must agree with. */
  async #descriptionOf(extent: Extent, answer?: Answer): Promise<Description> {
    try {
      if (answer) this.#treeHint.resolve(await hintOf(answer))
      if (answer) this.#coding = codingOf(extent.reply)
      return await descriptionOf(extent, this.#resource.url)
    } catch (error) {
      extent.reply.close()
      throw error
    }
  }

  async #check(extent: Extent, { size, oneReply }: FetchRequest, position: number): Promise<void> {
    const { total, reply } = extent
    oneReply?.(await this.#descriptionOf(extent))
    if (oneReply && codingOf(reply) !== (this.#coding ?? codingOf(reply)))
      throw badReply('its replies differ in their content encoding')
    if (size !== undefined && total !== undefined && total !== size) throw wrongSize(total, size)
    if (extent.position > position)
      throw this.#habits.holds ? notHeld() : badReply('it sent another part than was asked for')
    if (!oneReply) return
    extent.requireConsistent()
    if (extent.whole && reply.status === 200 && extent.position < position)
      throw new SourceFault('whole-only', 'it does not serve ranges')
  }

  async #takeParked(
    position: number,
    { aside, oneReply, signal }: FetchRequest,
  ): Promise<Extent | undefined> {
    if (aside) return undefined
    const ride = this.#ride
    if (ride?.isUntried) {
      if (position - ride.extent.position > SKIP_BYTES) await unlessAborted(ride.tryRanges('needed'), signal)
      else ride.watch()
    }
    const skip = oneReply ? 0 : this.state.sequential ? Infinity : SKIP_BYTES
    const extent = this.#parked.take(position, skip)
    if (!extent) this.#dismount()
    return extent
  }

  /** A reply with more to give is kept while it is the only way on, or if it runs to the end of the file. */
  #putAway(extent: Extent, aside = false): void {
    const hasMore = extent.whole && !extent.reply.ended && !extent.atEndOfFile
    if (hasMore && !aside && !this.#isClosed && (this.state.sequential || this.#asksOnce))
      this.#parked.put(extent)
    else this.#letGo(extent, 'finish')
  }

  #letGo(extent: Extent, how: 'finish' | 'close'): void {
    extent.reply[how]()
    if (extent === this.#ride?.extent) this.#dismount()
  }

  #mount(extent: Extent): void {
    const ride = new Ride(extent, {
      label: this.label,
      resource: this.#resource,
      connections: this.#connections,
      servesRanges: (ask) => this.#habits.servesRanges({ ...ask, size: extent.total }, this.#coding),
      onTrial: (works) => (works && this.#ride === ride ? this.#endRide() : this.#changed.notify()),
      stopSignal: () => this.#ownSignal,
    })
    this.#ride?.end()
    this.#ride = ride
    this.#resource.setRidden(true)
    this.#parked.put(extent)
  }

  /** Gives up the first reply. */
  #dismount(): void {
    if (!this.#ride) return
    this.#parked.close()
    this.#endRide()
  }

  #endRide(): void {
    this.#ride?.end()
    this.#ride = undefined
    this.#resource.setRidden(false)
    this.#changed.notify()
  }
}
