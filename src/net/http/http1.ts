// HTTP/1.1. undici writes each request and parses its reply, but never sees the socket: it is fed the bytes. So a
// reply that it refuses can be read again without a second request, and a large body can go round it.
import type { Socket } from 'node:net'
import { Duplex } from 'node:stream'
import type { Client, Dispatcher } from 'undici'
import { ignore } from '../../util/async.js'
import { log, swallow } from '../../util/debug-log.js'
import { KiB } from '../../util/units.js'
import { Body, framingOf, MAX_FRAMING_BYTES, type Framing } from './body.js'
import type { Connection, Endpoint, Message, Received, Watch } from './connection.js'
import { networkFault, unanswered } from './faults.js'
import { headOf, readHead, type Head } from './head.js'
import { Inflow } from './inflow.js'
import { clientOn, fieldsOf } from './undici-client.js'
import type { Wire } from './wire.js'

/** undici copies a body on its way through the parser. From this length, a new parser costs less than that. */
const LARGE_BYTES = 128 * KiB

/** undici's client, and the stand-in for a socket that it reads and writes. */
class Parser {
  readonly client: Client
  readonly #standIn: Duplex

  constructor(socket: Socket) {
    this.#standIn = new Duplex({
      decodeStrings: false,
      read: ignore,
      write(text: string, _encoding, done) {
        // Some small servers know this header in its usual spelling only.
        socket.write(text.replace('\r\nhost: ', '\r\nHost: '), 'latin1')
        done()
      },
    }).on('error', ignore)
    // Each request names its own host.
    this.client = clientOn(this.#standIn, 'http://localhost')
  }

  /** It has refused what it was fed, or the reply was the connection's last. */
  get isSpent(): boolean {
    return this.#standIn.destroyed
  }

  /** They are parsed, and the handler is called, before this returns. */
  feed(bytes: Buffer): void {
    this.#standIn.push(bytes)
    this.#standIn.emit('readable')
  }

  close(): void {
    this.client.destroy().catch(swallow)
    this.#standIn.destroy()
  }
}

/** One request, and its reply. */
class Exchange implements Dispatcher.DispatchHandler {
  readonly #wire: Wire
  readonly #parser: Parser
  #isSent = false
  #isComplete = false
  /** undici is not to read this body. */
  #isPassedOver = false
  #parsed: { head: Head; framing: Framing; decoded: Inflow } | undefined
  /** What undici has been fed since the last byte of the body that it gave, or else from the start. */
  #kept: Buffer[] = []
  #keptBytes = 0
  #lastData: Buffer | undefined
  #hasGivenData = false

  constructor(wire: Wire, parser: Parser) {
    this.#wire = wire
    this.#parser = parser
  }

  async run({ method, target, headers }: Message, watch: Watch): Promise<Received> {
    const wire = this.#wire
    wire.watch(watch)
    wire.hasServedRange = headers.some(([name]) => name === 'Range')
    this.#parser.client.dispatch({ method, path: target, headers: ([] as string[]).concat(...headers) }, this)
    await wire.consume((bytes) => {
      if (!this.#isSent) throw unanswered()
      // undici holds on to the pieces of a head.
      this.#feed(Buffer.from(bytes))
      return this.#parsed || this.#isOver ? bytes.length : undefined
    })
    if (!this.#parsed) {
      this.#takeOver()
      const head = await readHead(wire)
      return { head, body: new Body(wire, framingOf(head), 'raw'), surplus: () => wire.waiting }
    }
    const { head, framing, decoded } = this.#parsed
    wire.watch({})
    decoded.watch(watch)
    if (this.#isComplete) this.#finish(decoded)
    else this.#pump(framing, decoded).catch(decoded.end)
    return {
      head,
      body: new Body(decoded, framing, 'decoded'),
      surplus: () => (this.#hasGivenData ? this.#keptBytes : 0),
    }
  }

  onRequestStart(): void {
    this.#isSent = true
  }

  onRequestUpgrade(): void {
    this.#isPassedOver = true
  }

  onResponseStart(controller: Dispatcher.DispatchController, status: number): void {
    if (status < 200) return
    const fields = fieldsOf(controller, 'latin1')
    const head = headOf(status, fields)
    // Wherever two parsers might disagree on the framing, the one that judges it reads the body.
    const codings = fields.filter(([name]) => /^transfer-encoding/i.test(name)).join()
    const framing = framingOf(head)
    const isSmall = codings === '' && (framing.length ?? Infinity) < LARGE_BYTES
    this.#isPassedOver = !isSmall && !/^transfer-encoding,chunked$/i.test(codings)
    if (this.#isPassedOver) return
    const wire = this.#wire
    const decoded = new Inflow({
      pause: () => isSmall || this.#isComplete || wire.pause(),
      resume: () => wire.resume(),
      destroy: () => this.#isComplete || wire.close(),
    })
    this.#parsed = { head, framing, decoded }
    wire.inBody = true
  }

  onResponseData(_controller: Dispatcher.DispatchController, chunk: Buffer): void {
    if (!this.#parsed || chunk.length === 0) return
    this.#lastData = chunk
    this.#parsed.decoded.receive(chunk)
  }

  onResponseEnd(): void {
    this.#isComplete = true
    this.#wire.inBody = false
  }

  /** Once the request is sent, a refusal shows in `Parser.isSpent`, without the delay of this call. */
  onResponseError(_controller: Dispatcher.DispatchController, error: Error): void {
    if (!this.#isSent) this.#wire.end(networkFault(error))
  }

  /** undici has no more to do. It has no bound of its own on interim heads or chunk extensions. */
  get #isOver(): boolean {
    const isEndless = this.#keptBytes > MAX_FRAMING_BYTES && (this.#parsed?.framing.isStreamed ?? true)
    return this.#isComplete || this.#isPassedOver || this.#parser.isSpent || isEndless
  }

  #feed(bytes: Buffer): void {
    this.#parser.feed(bytes)
    const data = this.#lastData
    this.#lastData = undefined
    if (data) {
      this.#hasGivenData = true
      this.#kept = []
      this.#keptBytes = 0
    }
    const rest = data ? bytes.subarray(data.byteOffset + data.length - bytes.byteOffset) : bytes
    if (rest.length === 0) return
    this.#kept.push(Buffer.from(rest))
    this.#keptBytes += rest.length
  }

  /** Puts back what undici was fed, for our own reader. */
  #takeOver(): void {
    if (!this.#isPassedOver && this.#parser.isSpent && this.#keptBytes > 0)
      log('debug', 'reply', () => 'it bends the rules of HTTP/1.1, and is read leniently')
    this.#parser.close()
    this.#wire.unread(this.#kept)
  }

  async #pump(framing: Framing, decoded: Inflow): Promise<void> {
    const wire = this.#wire
    if (!this.#isOver) {
      await wire.consume((bytes) => {
        this.#feed(bytes)
        return this.#isOver ? bytes.length : undefined
      })
    }
    if (this.#isComplete) return this.#finish(decoded)
    if (framing.isStreamed) {
      // Only framing can be refused, so what is kept starts between two chunks. After a cut inside one, it is empty.
      this.#takeOver()
      if (!this.#hasGivenData) await readHead(wire)
      await new Body(wire, framing, 'raw').read(Infinity, (chunk) => {
        decoded.receive(chunk)
        return true
      })
      this.#isComplete = true
    }
    decoded.end()
  }

  #finish(decoded: Inflow): void {
    decoded.end()
    if (this.#parser.isSpent) this.#wire.close()
  }
}

export class Http1Connection implements Connection {
  readonly endpoint: Endpoint
  readonly #socket: Socket
  readonly #wire: Wire
  #parser: Parser | undefined

  /** `wire` is the one whose `onread` the socket was given, if any. */
  constructor(socket: Socket, wire: Wire, endpoint: Endpoint) {
    this.endpoint = endpoint
    this.#socket = socket
    this.#wire = wire.attach(socket)
    socket.once('close', () => this.#parser?.close())
  }

  get received(): number {
    return this.#wire.received
  }

  get clean(): boolean {
    return this.#wire.clean
  }

  send(message: Message, watch: Watch): Promise<Received> {
    if (!this.#parser || this.#parser.isSpent) this.#parser = new Parser(this.#socket)
    return new Exchange(this.#wire, this.#parser).run(message, watch)
  }

  setIdle(idle: boolean): void {
    if (!idle) return void this.#socket.ref()
    this.#wire.watch({})
    this.#wire.resume()
    this.#socket.unref()
  }

  /** Gives up the socket, once a proxy has made a tunnel of it. */
  detach(): void {
    this.#wire.watch({})
    this.#socket.off('data', this.#wire.receive)
  }

  close(): void {
    this.#wire.close()
  }
}
