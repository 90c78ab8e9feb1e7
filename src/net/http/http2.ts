// HTTP/2. A connection carries one request at a time, as with HTTP/1.1, so a host's budget means the same for both,
// and a large file is never held to the speed of one TCP connection.
import type { ClientHttp2Session, ClientHttp2Stream } from 'node:http2'
import type { Socket } from 'node:net'
import type { Client } from 'undici'
import symbols from 'undici/lib/core/symbols.js'
import { deferred } from '../../util/async.js'
import { swallow } from '../../util/debug-log.js'
import { codeOf, InterruptedError } from '../../util/errors.js'
import { MiB } from '../../util/units.js'
import { Body, framingOf } from './body.js'
import type { Connection, Endpoint, Message, Received, Watch } from './connection.js'
import { cutShort, networkFault, unanswered } from './faults.js'
import { headOf, type Head } from './head.js'
import { Inflow } from './inflow.js'
import { clientOn, fieldsOf } from './undici-client.js'

/** Above the 6 MB that Linux lets a TCP window grow to, so that this one is not the limit. */
const WINDOW_BYTES = 8 * MiB

export class Http2Connection implements Connection {
  readonly endpoint: Endpoint
  received = 0
  readonly #socket: Socket
  readonly #client: Client
  #session: ClientHttp2Session | undefined
  /** Of the latest request. */
  #stream: ClientHttp2Stream | undefined
  #inflow: Inflow | undefined
  /** A TLS alert says more than the closed stream that it leads to. */
  #socketError: Error | undefined

  constructor(socket: Socket, origin: string, endpoint: Endpoint) {
    this.endpoint = endpoint
    this.#socket = socket.on('error', (error) => (this.#socketError ??= error))
    this.#client = clientOn(socket, origin, {
      allowH2: true,
      initialWindowSize: WINDOW_BYTES,
      connectionWindowSize: WINDOW_BYTES,
      pingInterval: 0,
    }).once('connect', () => this.#adopt(Reflect.get(socket, symbols.kHTTP2Session) as ClientHttp2Session))
  }

  get clean(): boolean {
    return !this.#socket.destroyed && !this.#session?.closed && !this.#session?.destroyed
  }

  async send({ method, target, headers }: Message, watch: Watch): Promise<Received> {
    const started = deferred<Head>()
    let stream: ClientHttp2Stream | undefined
    let isComplete = false
    const inflow = new Inflow({
      pause: () => stream?.pause(),
      resume: () => stream?.resume(),
      destroy: () => isComplete || this.#destroy(),
    })
    this.#inflow = inflow
    const fields = headers.flatMap(([name, value]) => [name.toLowerCase(), value])
    // With a name of its own, a Host header does not make undici connect again.
    const request = { method, path: target, headers: fields, servername: 'connected' }
    this.#client.dispatch(request, {
      // It may have waited for the end of the stream before it, and a GOAWAY may have come meanwhile.
      onRequestStart: (controller) => this.clean || controller.abort(unanswered()),
      onResponseStart: (controller, status) => {
        this.received++
        stream = this.#stream
        // At trailers undici would drop the data that a paused stream still holds.
        stream?.removeAllListeners('trailers')
        // Node gives a byte to a character, and undici encodes that as UTF-8.
        started.resolve(headOf(status, fieldsOf(controller, 'utf8')))
        inflow.receive(Buffer.alloc(1))
      },
      onResponseData: (_controller, chunk) => inflow.receive(chunk),
      onResponseEnd: () => {
        // Node ends a stream that was cancelled, or lost its connection, as if it were whole.
        isComplete = !stream?.rstCode
        inflow.end(isComplete ? undefined : cutShort())
      },
      onResponseError: (_controller, error) => inflow.end(this.#faultOf(error, stream !== undefined)),
    })
    inflow.watch(watch)
    // The wait for the head is a wait for the one byte that stands for it, and so ends as any other does.
    if (!(await inflow.consume(() => 1))) throw unanswered()
    const head = await started.promise
    const framing = framingOf(head)
    return {
      head,
      body: new Body(inflow, { ...framing, isStreamed: framing.length === undefined }, 'decoded'),
    }
  }

  /** undici itself lets the process end while it has no request. */
  setIdle(idle: boolean): void {
    if (idle) this.#inflow?.resume()
  }

  close(): void {
    this.#inflow?.end(new InterruptedError())
    this.#destroy()
  }

  #destroy(): void {
    this.#client.destroy().catch(swallow)
    this.#socket.destroy()
  }

  /** Mends two of undici's ways. They are of the version that is bundled, and each has a test. */
  #adopt(session: ClientHttp2Session): void {
    // It drops the connection at any GOAWAY, though servers send one before the last reply that they will give.
    // Node closes the session by itself, once that reply is over.
    this.#session = session.removeAllListeners('goaway')
    // It does not say how a stream ended.
    const request = session.request.bind(session)
    session.request = (...args) => (this.#stream = request(...args))
  }

  #faultOf(error: Error, hasHead: boolean): Error {
    const cause = this.#socketError ?? error
    if (!/^(UND_ERR_(SOCKET|INFO)|ERR_HTTP2_(STREAM|SESSION|GOAWAY))/.test(codeOf(cause) ?? ''))
      return networkFault(cause)
    return hasHead ? cutShort() : unanswered()
  }
}
