// Hashes a file from its start, as far as it is there, and keeps the states on the way.
import type { FileHandle } from 'node:fs/promises'
import { BufferPool } from '../../util/buffer-pool.js'
import { readFully } from '../../util/disk.js'
import { DiskError, throwIfInterrupted } from '../../util/errors.js'
import { MiB } from '../../util/units.js'
import type { Fingerprints } from '../hashing/fingerprints.js'
import type { Recording } from '../hashing/jobs.js'
import { expectWork, hashJob, hashStretch } from '../hashing/pool.js'
import { Folder } from '../hashing/row-folder.js'
import { FIRST_STATE, STATE_BYTES } from '../kernels/sha256.js'
import { DEFAULT_SCHEME, makeRoot, treeSchemeOf } from '../roots.js'
import { Shape } from '../trees/shape.js'
import { Chain } from './chain.js'
import { segmentCountFor, segmentLengthFor } from './format.js'

const JOB_BYTES = 2 * MiB
/** Each job waits for this thread to hear of the one before, so a worker takes all that is there, up to this. */
const STRETCH_BYTES = 32 * MiB
const buffers = new BufferPool(16 * MiB)

/** What else to make of the bytes, while they are in the processor's cache. */
export interface Extras {
  readonly fingerprints?: Fingerprints
  /** The chain gets its `defaultRoot`. */
  readonly withDefaultRoot?: boolean
}

export class ChainRecorder {
  readonly #segment: number
  readonly #ends: Uint8Array
  readonly #tree: { shape: Shape; level: number; folder: Folder } | undefined
  #state = FIRST_STATE
  #position = 0
  #isDone = false

  constructor(
    private readonly file: FileHandle,
    private readonly path: string,
    private readonly size: number,
    private readonly extras: Extras = {},
  ) {
    this.#segment = segmentLengthFor(size)
    this.#ends = new Uint8Array(segmentCountFor(size) * STATE_BYTES)
    if (extras.withDefaultRoot) {
      const shape = new Shape(treeSchemeOf({ scheme: DEFAULT_SCHEME }), size)
      const level = shape.hashLevel(Infinity)
      this.#tree = { shape, level, folder: new Folder(shape.scheme, level) }
    }
  }

  /** How much has been hashed. */
  get position(): number {
    return this.#position
  }

  /** Hashes the next part, if the file is there to its end or for a whole job. Says whether it was. Calls must not overlap. */
  async step(available: number): Promise<boolean> {
    const { size } = this
    const [offset, segment] = [this.#position, this.#segment]
    const unit = Math.max(JOB_BYTES, segment)
    const whole = available < size ? available - (available % unit) : size
    if (this.#isDone || (whole <= offset && size > 0)) return false
    expectWork(whole - offset, 1)
    const job: Recording = {
      ...{ starts: this.#state, segment, offset, size },
      tree: this.#tree && { scheme: DEFAULT_SCHEME, leafSize: undefined, level: this.#tree.level },
      fingerprints: this.extras.fingerprints,
    }
    let length = Math.min(whole - offset, STRETCH_BYTES)
    let digests = await hashStretch({ ...job, stretch: { fd: this.file.fd, length } })
    if (digests.length === 0) {
      length = Math.min(length, unit)
      digests = await this.#readAndHash(job, length)
    }
    const ends = digests.subarray(0, Math.max(1, Math.ceil(length / segment)) * STATE_BYTES)
    this.#ends.set(ends, (offset / segment) * STATE_BYTES)
    this.#tree?.folder.push(digests.subarray(ends.length))
    this.#state = new Uint8Array(ends.subarray(-STATE_BYTES))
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
    const chain = new Chain(makeRoot('sha256', this.#state), this.size, this.#ends)
    chain.defaultRoot = this.#tree && makeRoot(DEFAULT_SCHEME, this.#tree.folder.finish(this.#tree.shape))
    return chain
  }

  async #readAndHash(job: Recording, length: number): Promise<Uint8Array> {
    const data = await buffers.acquire(length)
    try {
      if ((await readFully(this.file, data, job.offset)) < length)
        throw new DiskError(`${this.path} changed while it was being hashed`)
      return await hashJob({ ...job, data })
    } finally {
      buffers.release(data)
    }
  }
}
