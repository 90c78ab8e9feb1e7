// Reads a file from its first byte to its last, from one source and with no scheduler.
import { asFault, type FetchRequest, type Sink, type SourceFault } from '../../net/source.js'
import { deferred } from '../../util/async.js'
import { ExitCode, throwIfInterrupted } from '../../util/errors.js'
import { narrowed, Pacer } from '../../util/rate.js'
import { KiB, MiB } from '../../util/units.js'
import type { Member } from '../sources/member.js'
import { SpeedFloor } from '../sources/speed-floor.js'
import type { Supply } from './transfer.js'

const UNWRITTEN_BYTES = 4 * MiB
/** Chunks are gathered in buffers of this size, so that a stream of tiny ones costs few writes. */
const SLAB_BYTES = 256 * KiB
const SPEED_CHECK_MS = 1000

/** The bytes are the callee's to keep. */
type Write = (offset: number, bytes: Uint8Array) => Promise<void>

/** Writes what has come as soon as the write before it is done. */
class StreamSink implements Sink {
  /** How much has come. */
  length = 0
  /** Rejects if a write fails. */
  readonly failure = deferred<never>()
  /** When it last made its source wait. */
  heldBackAt = -Infinity
  readonly #runs: Buffer[] = []
  #slab = Buffer.alloc(0)
  /** The part of the slab that has not been handed on. */
  #from = 0
  #filled = 0
  #written = 0
  #writing: Promise<void> | undefined

  constructor(
    private readonly expected: number,
    private readonly pacer: Pacer,
    private readonly take: Write,
    readonly alive: () => void,
  ) {}

  write(chunk: Uint8Array): boolean {
    this.alive()
    this.length += chunk.length
    this.pacer.add(chunk.length)
    if (this.#filled + chunk.length > this.#slab.length) {
      this.#cut()
      this.#slab = Buffer.allocUnsafe(Math.max(Math.min(SLAB_BYTES, this.expected), chunk.length))
      this.#from = this.#filled = 0
    }
    this.#slab.set(chunk, this.#filled)
    this.#filled += chunk.length
    this.#writing ??= this.#writeAll().catch(this.failure.reject)
    return !this.pacer.waiting && this.length - this.#written <= UNWRITTEN_BYTES
  }

  async drained(): Promise<void> {
    // The wait is ours, and no silence of the source's.
    const ticker = setInterval(this.alive, 100)
    this.heldBackAt = Infinity
    await Promise.all([this.#writing, this.pacer.waiting])
    clearInterval(ticker)
    this.heldBackAt = performance.now()
  }

  /** Resolves once all has been written, or a write has failed. The last chunk's wait keeps a list to its limit. */
  async finish(): Promise<void> {
    await this.#writing
    await this.pacer.waiting
  }

  #cut(): void {
    if (this.#filled > this.#from) this.#runs.push(this.#slab.subarray(this.#from, this.#filled))
    this.#from = this.#filled
  }

  async #writeAll(): Promise<void> {
    // The rest of the read that brought the first chunk comes before this goes on.
    await Promise.resolve()
    while (this.#written < this.length) {
      this.#cut()
      for (const run of this.#runs.splice(0)) {
        await this.take(this.#written, run)
        this.#written += run.length
      }
    }
    this.#writing = undefined
  }
}

/** Rejects if the stream is too slow, and never resolves. */
function tooSlow(sink: StreamSink, lowestSpeed: number, until: Promise<unknown>): Promise<never> {
  const { promise, reject } = deferred<never>()
  const floor = new SpeedFloor(lowestSpeed)
  const look = (): void => {
    const now = performance.now()
    const fault = floor.look(sink.length, now, sink.heldBackAt > now - SPEED_CHECK_MS)
    if (fault) reject(fault)
  }
  look()
  const timer = setInterval(look, SPEED_CHECK_MS)
  const stop = (): void => clearInterval(timer)
  until.then(stop, stop)
  return promise
}

export interface StreamOptions extends Pick<FetchRequest, 'signal' | 'size' | 'oneReply'> {
  /** Where to stop. Default: at the end of the file. */
  readonly end?: number
  readonly write: Write
  /** If it is cut, the caller asks for the rest in ranges. */
  readonly resumes?: boolean
}

/** Says how far it got, and the source's fault if that was not the end. What `write` throws is passed on. */
export async function readStream(
  { sources, flow }: Supply,
  member: Member,
  { end = Infinity, write, signal, size, oneReply, resumes = false }: StreamOptions,
): Promise<{ length: number; fault?: SourceFault }> {
  const { source, record, meter } = member
  const { lowestSpeed } = sources.options
  const range = { start: 0, end }
  const made: { sink?: StreamSink; failure?: Error } = {}
  record.started(range, performance.now())
  const fault = await sources
    .timed(
      member,
      (stop, alive) => {
        const sink = new StreamSink(size ?? end, new Pacer(narrowed(flow, meter), stop), write, alive)
        made.sink = sink
        sink.failure.promise.catch((error: Error) => (made.failure = error))
        const fetched = source.fetch({ range, size, oneReply, sink, signal: stop })
        const slow = lowestSpeed ? [tooSlow(sink, lowestSpeed, fetched)] : []
        return Promise.race([fetched, sink.failure.promise, ...slow])
      },
      { signal, isPrecious: () => !resumes || source.state.sequential },
    )
    .then(() => undefined, asFault)
  const length = made.sink?.length ?? 0
  record.arrived(length)
  await made.sink?.finish()
  record.ended(performance.now())
  throwIfInterrupted(signal)
  if (made.failure) throw made.failure
  if (fault?.exitCode === ExitCode.tooSlow) record.setAside(fault)
  return { length, fault }
}
