// Reads a file from its first byte to its last, from one source and with no scheduler.
import { asFault, type FetchRequest, type Sink, type SourceFault } from '../../net/source.js'
import { deferred } from '../../util/async.js'
import { throwIfInterrupted } from '../../util/errors.js'
import { narrowed, Pacer } from '../../util/rate.js'
import { KiB, MiB } from '../../util/units.js'
import type { Member } from '../sources/member.js'
import type { Supply } from './transfer.js'

const UNWRITTEN_BYTES = 4 * MiB
/** Chunks are gathered in buffers of this size, so that a stream of tiny ones costs few writes. */
const SLAB_BYTES = 256 * KiB

/** The bytes are the callee's to keep. */
type Write = (offset: number, bytes: Uint8Array) => Promise<void>

/** Writes what has come as soon as the write before it is done. */
class StreamSink implements Sink {
  /** How much has come. */
  length = 0
  /** Rejects if a write fails. */
  readonly failure = deferred<never>()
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
    await Promise.all([this.#writing, this.pacer.waiting])
    clearInterval(ticker)
  }

  /** Resolves once all has been written, or a write has failed. */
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

export interface StreamOptions extends Pick<FetchRequest, 'signal' | 'size' | 'oneReply'> {
  /** Where to stop. Default: at the end of the file. */
  readonly end?: number
  readonly write: Write
}

/** Says how far it got, and the source's fault if that was not the end. What `write` throws is passed on. */
export async function readStream(
  { sources, flow }: Supply,
  { source, record, meter }: Member,
  { end = Infinity, write, signal, size, oneReply }: StreamOptions,
): Promise<{ length: number; fault?: SourceFault }> {
  const range = { start: 0, end }
  const made: { sink?: StreamSink; failure?: Error } = {}
  record.started(range, performance.now())
  const fault = await sources
    .timed((stop, alive) => {
      const sink = new StreamSink(size ?? end, new Pacer(narrowed(flow, meter), stop), write, alive)
      made.sink = sink
      sink.failure.promise.catch((error: Error) => (made.failure = error))
      return Promise.race([source.fetch({ range, size, oneReply, sink, signal: stop }), sink.failure.promise])
    }, signal)
    .then(() => undefined, asFault)
  const length = made.sink?.length ?? 0
  record.arrived(length)
  await made.sink?.finish()
  record.ended(performance.now())
  throwIfInterrupted(signal)
  if (made.failure) throw made.failure
  return { length, fault }
}
