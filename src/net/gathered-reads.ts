import type { OnReadOpts } from 'node:net'
import { KiB } from '../util/units.js'

/** TLS gives one record at a time. */
const RECORD_BYTES = 16 * KiB
/** Small enough to stay in the processor's cache. */
const GATHERED_BYTES = 128 * KiB

/** Passes on in one call what a TLS socket reads in one turn of the event loop, since a call costs more than copying a record. */
export class GatheredReads {
  readonly #buffer = new ArrayBuffer(GATHERED_BYTES)
  /** The room that is left after each count of whole records, so that none has to be made for them. */
  readonly #rooms: Buffer[] = []
  readonly #receive: (bytes: Buffer) => void
  #passed = 0
  #filled = 0
  #isFlushDue = false

  /** The bytes are valid only during the call. */
  constructor(receive: (bytes: Buffer) => void) {
    this.#receive = receive
  }

  /** For `connect`. */
  get onread(): OnReadOpts {
    return { buffer: () => this.room(), callback: (length) => this.took(length) }
  }

  /** Where the next read goes. */
  room(): Buffer {
    if (GATHERED_BYTES - this.#filled < RECORD_BYTES) {
      this.flush()
      this.#passed = this.#filled = 0
    }
    if (this.#filled % RECORD_BYTES !== 0) return Buffer.from(this.#buffer, this.#filled)
    return (this.#rooms[this.#filled / RECORD_BYTES] ??= Buffer.from(this.#buffer, this.#filled))
  }

  /** That much was read into the room. */
  took(length: number): true {
    this.#filled += length
    if (!this.#isFlushDue) setImmediate(this.#onTurnEnd)
    this.#isFlushDue = true
    return true
  }

  /** Call it before anything that the socket gave later is acted on, its end included. */
  readonly flush = (): void => {
    if (this.#passed === this.#filled) return
    const bytes = Buffer.from(this.#buffer, this.#passed, this.#filled - this.#passed)
    this.#passed = this.#filled
    this.#receive(bytes)
  }

  readonly #onTurnEnd = (): void => {
    this.#isFlushDue = false
    this.flush()
  }
}
