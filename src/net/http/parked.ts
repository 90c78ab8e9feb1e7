import type { Extent } from './extent.js'

const CHECK_MS = 500

/** Keeps a reply open between fetches, so that the next can go on with it. */
export class ParkedStream {
  #extent: Extent | undefined
  #timer: NodeJS.Timeout | undefined

  get position(): number | undefined {
    return this.#extent?.position
  }

  /** It is given up if another request needs the connection. */
  put(extent: Extent): void {
    this.close()
    this.#extent = extent
    extent.reply.watch({})
    if (extent.reply.ended) return
    this.#timer = setInterval(() => extent.reply.lease.contended && this.close(), CHECK_MS).unref()
  }

  /** The stream, if it is at `position` or at most `skip` bytes before. Else it is closed. */
  take(position: number, skip: number): Extent | undefined {
    const gap = position - (this.#extent?.position ?? Infinity)
    const taken = gap >= 0 && gap <= skip ? this.#extent : undefined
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
