// A node's requests to the model hub: they carry its token, and wait out its rationing.
import { setTimeout as sleep } from 'node:timers/promises'
import { ignore } from '../../../util/async.js'
import { durationText } from '../../../util/format.js'
import { isFault } from '../../source.js'
import type { Headers } from '../head.js'
import { awaitAlive, type Claim } from '../host.js'
import type { Reply } from '../reply.js'
import { refusalIn } from './refusals.js'
import { isAtEndpoint, storedToken } from './settings.js'

/** A longer wait is the download's to report. */
const LONGEST_WAIT_MS = 600_000
const NOTED_WAIT_MS = 3000
/** After this many waits in a row that let no request through, a refusal counts as a failed try. */
const MAX_FUTILE_WAITS = 3

export interface HubRequest extends Claim {
  /** The user's headers. An Authorization among them goes in place of the token. */
  readonly given: Headers
  /** Called before the token goes out. */
  onToken(): void
  send(headers: Headers): Promise<Reply>
}

export class ModelHub {
  /** Its requests go through `send`. */
  readonly isAt = isAtEndpoint
  #waitEndsAt = 0
  #futileWaits = 0

  constructor(private readonly onNote: (text: string) => void = ignore) {}

  /** Throws a SourceFault that says what to do, if the hub refuses. */
  async send(request: HubRequest): Promise<Reply> {
    const { given } = request
    const own = given.find(([name]) => name.toLowerCase() === 'authorization')?.[1]
    const token = own === undefined ? storedToken() : undefined
    const bearer = token && `Bearer ${token}`
    if (bearer) request.onToken()
    const reply = await this.#inTurn(request, bearer ? [...given, ['Authorization', bearer]] : given)
    const refusal = refusalIn(reply, own ?? bearer)
    if (!refusal) return reply
    reply.finish()
    throw refusal
  }

  /** The very request is sent again. To start its redirects over would spend each new ration on their first steps. */
  async #inTurn(request: HubRequest, headers: Headers): Promise<Reply> {
    for (;;) {
      try {
        const reply = await request.send(headers)
        this.#futileWaits = 0
        return reply
      } catch (error) {
        const ms = isFault(error, 'busy') ? error.retryAfterMs : undefined
        if (ms === undefined || ms > LONGEST_WAIT_MS) throw error
        this.#noteWait(ms)
        if (this.#futileWaits > MAX_FUTILE_WAITS) throw error
        await awaitAlive(sleep(ms, undefined, { ref: false }), request)
      }
    }
  }

  /** Requests that are refused together are one wait. */
  #noteWait(ms: number): void {
    const now = performance.now()
    if (now < this.#waitEndsAt) return
    this.#waitEndsAt = now + ms
    this.#futileWaits++
    if (ms >= NOTED_WAIT_MS) this.onNote(`Hugging Face rations requests: waiting ${durationText(ms / 1000)}`)
  }
}
