import type { OnReadOpts } from 'node:net'
import { KiB } from '../../../util/units.js'

/** TLS gives one record at a time. */
const RECORD_BYTES = 16 * KiB
/** Small enough to stay in the processor's cache. */
const GATHERED_BYTES = 128 * KiB

/** Passes on in one call what a socket reads in one turn of the event loop, since each call costs as much as copying a record. */
export class GatheredReads {
  /** For `connect`. */
  readonly onread: OnReadOpts = {
    buffer: () => this.#room(),
    callback: (length) => {
      this.#filled += length
      this.#due ??= setImmediate(this.#onTurnEnd)
      return true
    },
  }
  readonly #buffer = new ArrayBuffer(GATHERED_BYTES)
  readonly #receive: (bytes: Uint8Array) => void
  #passed = 0
  #filled = 0
  #due: NodeJS.Immediate | undefined

  /** The bytes are valid only during the call. */
  constructor(receive: (bytes: Uint8Array) => void) {
    this.#receive = receive
  }

  /** Call it before the socket's end is acted on. */
  readonly flush = (): void => {
    const bytes = new Uint8Array(this.#buffer, this.#passed, this.#filled - this.#passed)
    this.#passed = this.#filled
    if (bytes.length > 0) this.#receive(bytes)
  }

  readonly #onTurnEnd = (): void => {
    this.#due = undefined
    this.flush()
  }

  #room(): Uint8Array {
    if (GATHERED_BYTES - this.#filled < RECORD_BYTES) {
      this.flush()
      this.#passed = this.#filled = 0
    }
    return new Uint8Array(this.#buffer, this.#filled)
  }
}
