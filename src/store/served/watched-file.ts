import type { ByteRange } from '../../util/ranges.js'
import { LocalFile } from './local-file.js'
import type { SendOptions } from './served-files.js'

/** A part of a file has gone out to a peer, or to a client of the gateway. */
export interface Sent {
  /** A peer id or an address. */
  readonly receiver: string
  readonly file: { readonly name: string; readonly size: number | undefined }
  readonly range: ByteRange
}

/** A served file that tells what it sends to others. */
export class WatchedFile extends LocalFile {
  onSent: ((sent: Sent) => void) | undefined

  override send(
    range: ByteRange,
    write: (bytes: Uint8Array) => Promise<void>,
    options: SendOptions,
  ): Promise<void> {
    const { onSent } = this
    if (!onSent || options.owner) return super.send(range, write, options)
    let { start } = range
    const telling = async (bytes: Uint8Array): Promise<void> => {
      const end = start + bytes.length
      await write(bytes)
      onSent({ receiver: options.receiver, file: this, range: { start, end } })
      start = end
    }
    return super.send(range, telling, options)
  }
}
