import type { OnReadOpts, Socket } from 'node:net'
import { KiB } from '../../util/units.js'
import { GatheredReads } from '../gathered-reads.js'
import { networkFault } from './faults.js'
import { Inflow } from './inflow.js'

// Every socket reads into this one buffer, which stays in the processor's cache and leaves no garbage.
const BODY_BUFFER = Buffer.allocUnsafeSlow(256 * KiB)
// What arrives with a head, or while its reader has no room, has to be copied aside. So little is read then.
const ASIDE_BUFFER = BODY_BUFFER.subarray(0, 4 * KiB)
// A request for a whole file may bring a small one, which is best read at once.
const SMALL_FILE_BUFFER = BODY_BUFFER.subarray(0, 32 * KiB)

/** The bytes of a socket, read straight into the place that their reader lends. TLS records are gathered first instead. */
export class Wire extends Inflow {
  /** Its last request was for a range. */
  hasServedRange = false
  /** For `connect`. A socket that does not take it gives `data` events. */
  readonly onread: OnReadOpts = {
    buffer: () => this.#nextBuffer(),
    callback: (length, into) => {
      if (this.#gathered) return this.#gathered.took(length)
      this.receive(Buffer.from(into.buffer, into.byteOffset, length))
      return true
    },
  }
  #isTls = false
  /** From the first large body on. */
  #gathered: GatheredReads | undefined

  #nextBuffer(): Uint8Array {
    if (this.#isTls && !this.#gathered && this.inBody && this.room)
      this.#gathered = new GatheredReads(this.receive)
    if (this.#gathered) return this.#gathered.room()
    const aside = this.hasServedRange ? ASIDE_BUFFER : SMALL_FILE_BUFFER
    if (!this.inBody) return aside
    return this.lendsRoom ? (this.room ?? aside) : BODY_BUFFER
  }

  attach(socket: Socket): this {
    this.tap = socket
    this.#isTls = 'encrypted' in socket
    for (const event of ['end', 'close', 'error']) socket.on(event, () => this.#gathered?.flush())
    socket.on('data', this.receive).on('end', this.end).on('close', this.end)
    socket.on('error', (error) => this.end(networkFault(error)))
    return this
  }
}
