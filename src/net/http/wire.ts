import type { OnReadOpts, Socket } from 'node:net'
import { KiB } from '../../util/units.js'
import { networkFault } from './faults.js'
import { Inflow } from './inflow.js'

// Every socket reads into this one buffer, which stays in the processor's cache and leaves no garbage.
const BODY_BUFFER = Buffer.allocUnsafeSlow(256 * KiB)
// What arrives with a head, or while its reader has no room, has to be copied aside. So little is read then.
const ASIDE_BUFFER = BODY_BUFFER.subarray(0, 4 * KiB)
// A request for a whole file may bring a small one, which is best read at once.
const SMALL_FILE_BUFFER = BODY_BUFFER.subarray(0, 32 * KiB)

/** The bytes of a socket, read straight into the place that their reader lends. */
export class Wire extends Inflow {
  /** Its last request was for a range. */
  hasServedRange = false
  /** For `connect`. A socket that does not take it gives `data` events. */
  readonly onread: OnReadOpts = {
    buffer: () => this.#nextBuffer(),
    callback: (length, { buffer, byteOffset }) => {
      this.receive(Buffer.from(buffer, byteOffset, length))
      return true
    },
  }

  #nextBuffer(): Uint8Array {
    const aside = this.hasServedRange ? ASIDE_BUFFER : SMALL_FILE_BUFFER
    if (!this.inBody) return aside
    return this.lendsRoom ? (this.room ?? aside) : BODY_BUFFER
  }

  attach(socket: Socket): this {
    this.tap = socket
    socket.on('data', this.receive).on('end', this.end).on('close', this.end)
    socket.on('error', (error) => this.end(networkFault(error)))
    return this
  }
}
