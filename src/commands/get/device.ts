// Writes to a character device or a named pipe, which stays what it is.
import { constants, createWriteStream, openSync } from 'node:fs'
import { Socket } from 'node:net'
import type { Readable, Writable } from 'node:stream'
import { finished } from 'node:stream/promises'
import { pour } from '../../store/output/chunks.js'
import { pause } from '../../util/async.js'
import { codeOf, fileError } from '../../util/errors.js'
import { printable } from '../../util/text.js'

const READER_POLL_MS = 50

/** An open that waits for the reader, or a write that waits for room, would hold a thread that no signal frees. */
async function openPipe(path: string, signal: AbortSignal): Promise<Writable> {
  for (;;) {
    try {
      return new Socket({ fd: openSync(path, constants.O_WRONLY | constants.O_NONBLOCK), readable: false })
    } catch (error) {
      if (codeOf(error) !== 'ENXIO') throw error
    }
    await pause(signal, READER_POLL_MS)
  }
}

class Device {
  failure: Error | undefined
  readonly #ended: Promise<void>

  constructor(
    readonly name: string,
    private readonly stream: Writable,
  ) {
    this.#ended = finished(stream, { readable: false }).catch((error: unknown) => {
      const cause = codeOf(error) === 'EPIPE' ? new Error('its reader has closed it') : error
      this.failure = fileError(cause, `write to ${printable(name)}`)
    })
  }

  take(readable: Readable): void {
    pour(readable, this.stream)
    readable.once('end', () => this.stream.end())
    void this.#ended.then(() => this.failure && readable.destroy())
  }

  async flushed(): Promise<void> {
    await this.#ended
    if (this.failure) throw this.failure
  }
}

export async function openDevice(path: string, isPipe: boolean, signal: AbortSignal): Promise<Device> {
  try {
    if (isPipe) return new Device(path, await openPipe(path, signal))
    return new Device(path, createWriteStream(path, { fd: openSync(path, constants.O_WRONLY) }))
  } catch (error) {
    throw fileError(error, `write to ${printable(path)}`)
  }
}
