// Answers one peer's requests for blocks, in order and within the limits on uploads.
import { ignore } from '../../../util/async.js'
import { swallow } from '../../../util/debug-log.js'
import { piecesOf } from '../../../util/ranges.js'
import { SpeedMeter, type Flow } from '../../../util/rate.js'
import { KiB, MiB } from '../../../util/units.js'
import type { Loan, TorrentData } from '../types.js'
import type { Link } from './link.js'
import { blockMessage, broken, Id, LARGEST_BLOCK, message, type BlockPlace } from './messages.js'
import type { Layout } from './pieces.js'

/** The requests that a peer may have open. */
export const QUEUE_LENGTH = 2000
/** Neighbouring blocks are read together. A slow peer gets small reads, one at a time, and ties up little memory. */
const SMALL_READ = 128 * KiB
const LARGE_READ = MiB
const READS_AHEAD = 4
const QUICK_SPEED = 4 * MiB
/** Under a limit, a turn is this share of a second's allowance. */
const TURNS_PER_SECOND = 50
const SMALLEST_TURN = KiB

export interface Stock {
  readonly data: TorrentData
  readonly layout: Layout
}

interface Request extends BlockPlace {
  /** It is answered or withdrawn. */
  isOver: boolean
}

interface Read {
  readonly requests: readonly Request[]
  /** Nothing if it failed. */
  readonly loan: Promise<Loan | undefined>
}

export interface UploaderOptions {
  readonly link: Link
  readonly isFast: boolean
  readonly flow: Flow
  /** Names the peer to the limits. */
  readonly receiver: string
  readonly signal: AbortSignal
}

export class Uploader {
  readonly meter = new SpeedMeter()
  isChoking = true
  stock: Stock | undefined
  readonly #options: UploaderOptions
  #waiting: Request[] = []
  readonly #reads: Read[] = []
  #isServing = false

  constructor(options: UploaderOptions) {
    this.#options = options
  }

  setChoking(isChoking: boolean): void {
    if (isChoking === this.isChoking) return
    this.isChoking = isChoking
    this.#options.link.send(message(isChoking ? Id.choke : Id.unchoke))
    if (!isChoking) return
    for (const { requests } of this.#reads) for (const request of requests) this.#refuse(request)
    for (const request of this.#waiting.splice(0)) this.#refuse(request)
  }

  onRequest({ piece, offset, length }: BlockPlace): void {
    const request = { piece, offset, length, isOver: false }
    if (!this.stock) return this.#refuse(request)
    const { layout } = this.stock
    const end = piece * layout.pieceLength + offset + length
    if (length === 0 || offset + length > layout.pieceLength || end > layout.size)
      throw broken(`it asked for ${length} bytes at ${offset} of piece ${piece}`)
    if (this.isChoking || length > LARGEST_BLOCK || this.#waiting.length >= QUEUE_LENGTH)
      return this.#refuse(request)
    this.#waiting.push(request)
    if (this.#isServing) return
    this.#isServing = true
    // The requests that came in the same read are served with it.
    queueMicrotask(() => void this.#serve())
  }

  onCancel({ piece, offset, length }: BlockPlace): void {
    const isMeant = (request: Request): boolean =>
      request.piece === piece && request.offset === offset && request.length === length && !request.isOver
    const at = this.#waiting.findIndex(isMeant)
    const [request] =
      at >= 0 ? this.#waiting.splice(at, 1) : this.#reads.flatMap(({ requests }) => requests.filter(isMeant))
    if (request) this.#refuse(request)
  }

  #refuse(request: Request): void {
    if (request.isOver) return
    request.isOver = true
    if (this.#options.isFast) this.#options.link.send(blockMessage(Id.reject, request))
  }

  async #serve(): Promise<void> {
    for (let read = this.#readAhead(); read; read = this.#readAhead()) {
      const loan = await read.loan
      if (loan) await this.#pass(read.requests, loan.bytes).catch(swallow)
      for (const request of read.requests) this.#refuse(request)
      this.#reads.shift()
      await this.#options.link.drained()
      loan?.release()
    }
    this.#isServing = false
  }

  async #pass(requests: readonly Request[], bytes: Uint8Array): Promise<void> {
    let at = 0
    for (const request of requests) {
      if (!request.isOver && this.#rate < Infinity) await this.#awaitTurns(request.length)
      this.#send(request, bytes.subarray(at, at + request.length))
      at += request.length
    }
  }

  /** Starts reads, and returns the oldest. */
  #readAhead(): Read | undefined {
    const isQuick = this.meter.speed >= QUICK_SPEED
    while (this.stock && !this.#options.link.fault && this.#reads.length < (isQuick ? READS_AHEAD : 1)) {
      const [first] = this.#waiting
      if (!first) break
      const { piece, offset } = first
      let length = 0
      let count = 0
      for (const next of this.#waiting) {
        const isNeighbour = next.piece === piece && next.offset === offset + length
        if (!isNeighbour || length >= (isQuick ? LARGE_READ : SMALL_READ)) break
        length += next.length
        count++
      }
      const loan = this.#read(this.stock, { piece, offset, length }).catch(swallow)
      this.#reads.push({ requests: this.#waiting.splice(0, count), loan })
    }
    return this.#reads[0]
  }

  async #read({ data, layout }: Stock, { piece, offset, length }: BlockPlace): Promise<Loan | undefined> {
    const whole = layout.rangeOf(piece)
    if (!data.held().covers(whole)) return undefined
    const range = { start: whole.start + offset, end: whole.start + offset + length }
    return data.lend?.(range) ?? { bytes: await data.read(range, this.#options.signal), release: ignore }
  }

  get #rate(): number {
    return this.#options.flow.limiters.reduce(
      (least, { rate }) => Math.min(least, rate || Infinity),
      Infinity,
    )
  }

  async #awaitTurns(length: number): Promise<void> {
    const { flow, receiver, signal } = this.#options
    const step = Math.max(SMALLEST_TURN, Math.floor(this.#rate / TURNS_PER_SECOND))
    for (const { start, end } of piecesOf({ start: 0, end: length }, step))
      for (const limiter of flow.limiters) await limiter.take(end - start, receiver, signal)
  }

  #send(request: Request, bytes: Uint8Array): void {
    const { link, flow } = this.#options
    if (request.isOver || link.fault) return
    request.isOver = true
    link.send(message(Id.piece, [request.piece, request.offset], bytes.length))
    link.send(bytes)
    this.meter.add(bytes.length)
    for (const meter of flow.meters) meter.add(bytes.length)
  }
}
