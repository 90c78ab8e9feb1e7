// Hashes a file from its start, as far as it is there, and keeps the states on the way.
import type { FileHandle } from 'node:fs/promises'
import { BufferPool } from '../../util/buffer-pool.js'
import { readFully } from '../../util/disk.js'
import { DiskError, throwIfInterrupted } from '../../util/errors.js'
import { MiB } from '../../util/units.js'
import { expectWork, hashFileJob } from '../hashing/pool.js'
import { FIRST_STATE, STATE_BYTES } from '../kernels/sha256.js'
import { makeRoot } from '../roots.js'
import { Chain } from './chain.js'
import { segmentCountFor, segmentLengthFor } from './format.js'

/** Each job waits for the one before, so they are few and long. */
const JOB_BYTES = 2 * MiB
const buffers = new BufferPool(16 * MiB)

export class ChainRecorder {
  readonly #segment: number
  readonly #ends: Uint8Array
  #state = FIRST_STATE
  #position = 0
  #isDone = false

  constructor(
    private readonly file: FileHandle,
    private readonly path: string,
    private readonly size: number,
  ) {
    this.#segment = segmentLengthFor(size)
    this.#ends = new Uint8Array(segmentCountFor(size) * STATE_BYTES)
    expectWork(size)
  }

  /** How much has been hashed. */
  get position(): number {
    return this.#position
  }

  /** Hashes the next part, if the file is there to its end or for a whole job. Says whether it was. Calls must not overlap. */
  async step(available: number): Promise<boolean> {
    const { size, path } = this
    const offset = this.#position
    const length = Math.min(size - offset, Math.max(JOB_BYTES, this.#segment))
    if (this.#isDone || offset + length > available) return false
    let data: Uint8Array | undefined
    const read = async (): Promise<Uint8Array> => {
      data = await buffers.acquire(length)
      if ((await readFully(this.file, data, offset)) < length)
        throw new DiskError(`${path} changed while it was being hashed`)
      return data
    }
    const walk = { starts: this.#state, segment: this.#segment, offset, size }
    const ends = await hashFileJob({ ...walk, file: { fd: this.file.fd, length } }, read).finally(
      () => data && buffers.release(data),
    )
    this.#ends.set(ends, (offset / this.#segment) * STATE_BYTES)
    this.#state = ends.slice(-STATE_BYTES)
    this.#position += length
    this.#isDone = this.#position === size
    return true
  }

  /** Hashes the rest. */
  async finish(signal?: AbortSignal, onProgress?: (bytes: number) => void): Promise<Chain> {
    while (await this.step(this.size)) {
      throwIfInterrupted(signal)
      onProgress?.(this.#position)
    }
    return new Chain(makeRoot('sha256', this.#state), this.size, this.#ends)
  }
}
