// Turns fetches into requests for blocks on one connection, and the blocks into each fetch's bytes, in order.
import { deferred, type Deferred } from '../../../util/async.js'
import { InterruptedError, throwIfInterrupted } from '../../../util/errors.js'
import type { ByteRange } from '../../../util/ranges.js'
import { SpeedMeter } from '../../../util/rate.js'
import { KiB } from '../../../util/units.js'
import { SourceFault, type Sink } from '../../source.js'
import type { Link } from './link.js'
import { BLOCK, blockMessage, Id, type BlockPlace } from './messages.js'
import type { Layout } from './pieces.js'

/** The pipeline holds what the peer sends in this time, within these counts of blocks. */
const PIPELINE_SECONDS = 2
const SHALLOWEST = 32
const DEEPEST = 1024
/** For a peer that does not say how many requests it takes. */
const USUAL_QUEUE = 250
/** A choke that ends within this time fails no fetch. */
const SHORT_CHOKE_MS = 2000
const MAX_REJECTS = 3
const MAX_ALLOWED_FAST = 64
/** Reading stops when this much waits for a sink that is full. */
const MOST_KEPT = 128 * KiB
const ALIVE_MS = 100
const ZEROS = Buffer.alloc(64 * KiB)

interface Fetch {
  readonly end: number
  readonly sink: Sink
  readonly outcome: Deferred<void>
  /** Those that are planned and not yet written, in order. What lies between them is padding. */
  readonly blocks: Block[]
  planned: number
  written: number
  isFull: boolean
}

interface Block extends BlockPlace {
  readonly fetch: Fetch
  readonly start: number
  arrived: number
  rejects: number
  /** Only if its bytes could not be written as they came. */
  kept: Buffer | undefined
}

/** Buffers for blocks that have to wait. New ones for each would keep the collector busy. */
const spare: Buffer[] = []

const busy = (why: string): SourceFault => new SourceFault('busy', why, { retryAfterMs: 100 })

export class Requester {
  readonly meter = new SpeedMeter()
  /** The pieces that it serves even while it chokes. */
  readonly allowedFast = new Set<number>()
  isChoked = true
  /** How many requests the peer takes. */
  queueLength = USUAL_QUEUE
  layout: Layout | undefined
  readonly #link: Link
  readonly #isFast: boolean
  /** In the order of asking. */
  readonly #fetches = new Set<Fetch>()
  /** The requests that the peer has, by their start. */
  readonly #asked = new Map<number, Block>()
  #unasked: Block[] = []
  /** The blocks of all fetches, which bounds the memory that they can take. */
  #planned = 0
  #depth = SHALLOWEST
  #keptBytes = 0
  #isPaused = false
  #aliveAt = 0
  #chokeTimer: NodeJS.Timeout | undefined

  constructor(link: Link, isFast: boolean) {
    this.#link = link
    this.#isFast = isFast
  }

  /** Any of `signals` cancels it. */
  async fetch({ start, end }: ByteRange, sink: Sink, signals: readonly AbortSignal[]): Promise<void> {
    signals.forEach(throwIfInterrupted)
    if (this.#link.fault) throw this.#link.fault
    const outcome = deferred()
    const fetch: Fetch = { end, sink, outcome, blocks: [], planned: start, written: start, isFull: false }
    const cancel = (): void => this.#fail(fetch, new InterruptedError())
    for (const signal of signals) signal.addEventListener('abort', cancel)
    this.#fetches.add(fetch)
    this.#write(fetch)
    this.advance()
    this.#failChoked()
    try {
      await outcome.promise
    } finally {
      for (const signal of signals) signal.removeEventListener('abort', cancel)
    }
  }

  onBlock({ piece, offset, length }: BlockPlace, at: number, bytes: Buffer): void {
    const block = this.#askedAt(piece, offset)
    // It may have been cancelled while it was on its way.
    if (block?.length !== length || block.arrived !== at) return
    const { fetch } = block
    block.arrived += bytes.length
    if (block.arrived === length) this.#asked.delete(block.start)
    if (!fetch.isFull && fetch.written === block.start + at) this.#give(fetch, bytes)
    else {
      if (!block.kept) this.#keptBytes += length
      block.kept ??= spare.pop() ?? Buffer.allocUnsafeSlow(BLOCK)
      block.kept.set(bytes, at)
    }
    if (at === 0) this.meter.add(length)
    this.#showLife(fetch)
    this.#write(fetch)
  }

  onChoke(): void {
    if (this.isChoked) return
    this.isChoked = true
    if (!this.#isFast) {
      this.#unasked = [...this.#asked.values(), ...this.#unasked]
      this.#asked.clear()
    }
    this.#chokeTimer = setTimeout(() => {
      this.#chokeTimer = undefined
      this.#failChoked()
    }, SHORT_CHOKE_MS)
  }

  onUnchoke(): void {
    this.isChoked = false
    clearTimeout(this.#chokeTimer)
    this.#chokeTimer = undefined
  }

  onAllowedFast(piece: number): void {
    if (this.allowedFast.size < MAX_ALLOWED_FAST) this.allowedFast.add(piece)
  }

  onReject({ piece, offset, length }: BlockPlace): void {
    const block = this.#askedAt(piece, offset)
    if (block?.length !== length) return
    this.#asked.delete(block.start)
    this.#unasked.push(block)
    if (this.isChoked) {
      this.allowedFast.delete(piece)
      this.#failChoked()
    } else if (++block.rejects >= MAX_REJECTS)
      this.#fail(block.fetch, busy(`it will not send piece ${piece}`))
  }

  /** Sends the requests that there is room for. Call it after each read. */
  advance(): void {
    // Requests go in batches, which saves both sides system calls.
    if (this.#planned <= 0.75 * this.#depth) this.#plan()
    if (this.#unasked.length > 0) this.#unasked = this.#unasked.filter((block) => !this.#ask(block))
    const isPaused = this.#keptBytes >= MOST_KEPT && [...this.#fetches].some(({ isFull }) => isFull)
    if (isPaused !== this.#isPaused) this.#link.setPaused(isPaused)
    this.#isPaused = isPaused
  }

  onClosed(fault: SourceFault): void {
    clearTimeout(this.#chokeTimer)
    for (const fetch of [...this.#fetches]) this.#fail(fetch, fault)
  }

  #askedAt(piece: number, offset: number): Block | undefined {
    return this.#asked.get(piece * (this.layout?.pieceLength ?? 0) + offset)
  }

  #mayAsk(piece: number): boolean {
    return !this.isChoked || this.allowedFast.has(piece)
  }

  #ask(block: Block): boolean {
    if (!this.#mayAsk(block.piece) || this.#asked.has(block.start)) return false
    this.#asked.set(block.start, block)
    this.#link.send(blockMessage(Id.request, block))
    return true
  }

  #plan(): void {
    const { layout } = this
    if (!layout || this.#fetches.size === 0) return
    const ahead = Math.ceil((this.meter.speed * PIPELINE_SECONDS) / BLOCK)
    this.#depth = Math.min(this.queueLength, DEEPEST, Math.max(SHALLOWEST, ahead))
    for (const fetch of this.#fetches) {
      while (fetch.planned < fetch.end && this.#planned < this.#depth) this.#planBlock(fetch, layout)
      // Padding needs no block to arrive.
      if (fetch.written < (fetch.blocks[0]?.start ?? fetch.planned)) this.#write(fetch)
    }
  }

  #planBlock(fetch: Fetch, { content, pieceLength }: Layout): void {
    const run = content.nextFrom(fetch.planned)
    if (!run || run.start >= fetch.end) {
      fetch.planned = fetch.end
      return
    }
    const { start } = run
    const piece = Math.floor(start / pieceLength)
    const offset = start - piece * pieceLength
    const length = Math.min(
      BLOCK - (offset % BLOCK),
      pieceLength - offset,
      run.end - start,
      fetch.end - start,
    )
    const block: Block = { piece, offset, length, fetch, start, arrived: 0, rejects: 0, kept: undefined }
    fetch.planned = start + length
    fetch.blocks.push(block)
    this.#unasked.push(block)
    this.#planned++
  }

  /** Writes as much as has come in order. */
  #write(fetch: Fetch): void {
    while (this.#fetches.has(fetch)) {
      const [block] = fetch.blocks
      const { written } = fetch
      const next = block?.start ?? fetch.planned
      if (block && written === block.start + block.length) {
        fetch.blocks.shift()
        this.#release(block)
      } else if (written >= fetch.end) {
        this.#fetches.delete(fetch)
        fetch.outcome.resolve()
      } else if (fetch.isFull) return
      else if (written < next) this.#give(fetch, ZEROS.subarray(0, next - written))
      else if (block?.kept && written < next + block.arrived)
        this.#give(fetch, block.kept.subarray(written - next, block.arrived))
      else return
    }
  }

  #give(fetch: Fetch, bytes: Buffer): void {
    fetch.written += bytes.length
    if (fetch.sink.write(bytes)) return
    fetch.isFull = true
    void fetch.sink.drained().then(() => {
      fetch.isFull = false
      this.#showLife(fetch)
      this.#write(fetch)
      this.advance()
    })
  }

  #release(block: Block): void {
    this.#planned--
    if (!block.kept) return
    this.#keptBytes -= block.length
    if (spare.length < DEEPEST / 2) spare.push(block.kept)
  }

  /** Fetches that wait behind `served` are getting on. One that the peer has passed over is not. */
  #showLife(served: Fetch): void {
    const now = performance.now()
    if (now - this.#aliveAt < ALIVE_MS) return
    this.#aliveAt = now
    let isBehind = false
    for (const fetch of this.#fetches) {
      isBehind ||= fetch === served
      if (isBehind) fetch.sink.alive()
    }
  }

  #failChoked(): void {
    const isStuck = ({ piece, arrived, length }: Block): boolean => arrived < length && !this.#mayAsk(piece)
    if (!this.isChoked || this.#chokeTimer) return
    for (const fetch of [...this.#fetches])
      if (fetch.blocks.some(isStuck)) this.#fail(fetch, busy('it has choked us'))
  }

  #fail(fetch: Fetch, reason: Error): void {
    if (!this.#fetches.delete(fetch)) return
    fetch.outcome.reject(reason)
    for (const block of fetch.blocks.splice(0)) {
      this.#release(block)
      if (this.#asked.get(block.start) !== block) continue
      this.#asked.delete(block.start)
      this.#link.send(blockMessage(Id.cancel, block))
    }
    this.#unasked = this.#unasked.filter((block) => block.fetch !== fetch)
    // Its neighbours may be about to go too, and should not be asked for first.
    queueMicrotask(() => {
      this.advance()
      this.#failChoked()
    })
  }
}
