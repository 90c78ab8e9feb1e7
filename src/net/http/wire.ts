import type { OnReadOpts, Socket } from 'node:net'
import { KiB } from '../../util/units.js'
import { networkFault } from './faults.js'
import { Inflow } from './inflow.js'

// Every socket reads into this one buffer, which stays in the processor's cache and leaves no garbage.
const BODY_BUFFER = Buffer.allocUnsafeSlow(256 * KiB)
// What arrives with a head has to be copied aside until the head is judged, so only a small file's worth is read with it.
const HEAD_BUFFER = BODY_BUFFER.subarray(0, 32 * KiB)

/** The bytes of a socket, read straight into the place that their reader lends. */
export class Wire extends Inflow {
  /** For `connect`. A socket that does not take it gives `data` events. */
  readonly onread: OnReadOpts = {
    buffer: () => (this.inBody ? (this.room ?? BODY_BUFFER) : HEAD_BUFFER),
    callback: (length, { buffer, byteOffset }) => {
      this.receive(Buffer.from(buffer, byteOffset, length))
      return true
    },
  }

  attach(socket: Socket): this {
    this.tap = socket
    socket.on('data', this.receive).on('end', this.end).on('close', this.end)
    socket.on('error', (error) => this.end(networkFault(error)))
    return this
  }
}
