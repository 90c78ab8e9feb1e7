import type { Extent } from './extent.js'

const CHECK_MS = 500
const MAX_CHECKS = 60

/** Keeps the stream of a server that has no ranges between fetches, so that the next need not start from byte 0. */
export class ParkedStream {
  #extent: Extent | undefined
  #timer: NodeJS.Timeout | undefined

  /** It is given up after a while, or sooner if another request needs the connection. */
  put(extent: Extent): void {
    this.close()
    this.#extent = extent
    extent.reply.watch({})
    let checks = 0
    this.#timer = setInterval(() => {
      if (extent.reply.lease.contended || ++checks >= MAX_CHECKS) this.close()
    }, CHECK_MS).unref()
  }

  /** The stream, unless it is past `position`: then it is closed. */
  take(position: number): Extent | undefined {
    const taken = this.#extent && this.#extent.position <= position ? this.#extent : undefined
    if (taken) this.#extent = undefined
    this.close()
    return taken
  }

  close(): void {
    clearInterval(this.#timer)
    this.#extent?.reply.finish()
    this.#extent = undefined
  }
}
