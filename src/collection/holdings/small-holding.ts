import { closeSync, constants, openSync, readSync } from 'node:fs'
import type { Client } from '../../client.js'
import type { Seeding } from '../../download/types.js'
import type { SendOptions, ServedFile } from '../../store/served/served-files.js'
import { Notifier } from '../../util/async.js'
import { DiskError, fileError, NotFoundError, VerificationError } from '../../util/errors.js'
import { type ByteRange, piecesOf, RangeSet, type ReadonlyRangeSet } from '../../util/ranges.js'
import { KiB } from '../../util/units.js'
import { buildTree, hashBytes, type HashOptions } from '../../verify/hashing/files.js'
import { parseUrn } from '../../verify/roots.js'
import type { Root } from '../../verify/types.js'
import { readStamp } from './files.js'
import type { Holding } from './journal.js'

/** A file up to this size is read and hashed whole, on the main thread: handing it over would cost more. */
const SMALL_HOLDING_BYTES = 64 * KiB
/** Under an upload limit, receivers take short turns. */
const LIMITED_WRITE_BYTES = 4 * KiB

export const isSmallHolding = (size: number): boolean => size > 0 && size <= SMALL_HOLDING_BYTES

/** At most `size` bytes. */
function readSmall(path: string, size: number): Buffer {
  let fd: number | undefined
  try {
    fd = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK)
    const bytes = Buffer.allocUnsafeSlow(size)
    let length = 0
    for (let count = 1; count > 0 && length < size; length += count)
      count = readSync(fd, bytes, length, size - length, length)
    return bytes.subarray(0, length)
  } catch (error) {
    throw fileError(error, `read ${path}`)
  } finally {
    if (fd !== undefined) closeSync(fd)
  }
}

/** The content of a file that has that stamp. Nothing if it is not small. */
export async function hashSmall(
  path: string,
  stamp: string,
  options: HashOptions,
): Promise<Pick<Holding, 'urn' | 'size'> | undefined> {
  const size = parseInt(stamp)
  if (!isSmallHolding(size)) return undefined
  const bytes = readSmall(path, size)
  if ((await readStamp(path)) !== stamp) throw new DiskError(`${path} changed while it was being hashed`)
  // Files under /sys state a size that they do not have.
  return bytes.length === size ? { urn: hashBytes(bytes, options).urn, size } : undefined
}

/** What all of a node's small holdings share. */
export interface SmallHost {
  readonly client: Client
  readonly onDamage: (path: string) => void
}

/** A small file that is served. A node may have a million, so each keeps next to nothing, and no tree. */
export class SmallHolding implements ServedFile, Seeding {
  uploadedBytes = 0
  readonly #holding: Holding
  readonly #host: SmallHost
  readonly #withdraw: () => void
  #isHeld = true
  #changed?: Notifier

  constructor(holding: Holding, host: SmallHost) {
    this.#holding = holding
    this.#host = host
    this.#withdraw = host.client.servedFiles.add(this)
  }

  get root(): Root {
    const root = parseUrn(this.urn)
    if (!root) throw new Error('a holding has no root')
    return { ...root, urn: this.urn }
  }

  get urn(): string {
    return this.#holding.urn
  }

  get name(): string {
    return this.#holding.name
  }

  get path(): string {
    return this.#holding.path
  }

  get size(): number {
    return this.#holding.size
  }

  get hasTree(): boolean {
    return this.#isHeld
  }

  held(): ReadonlyRangeSet {
    return new RangeSet(this.#isHeld ? [{ start: 0, end: this.size }] : [])
  }

  fetching(): ReadonlyRangeSet {
    return new RangeSet()
  }

  subscribe(listener: () => void): () => void {
    this.#changed ??= new Notifier()
    return this.#changed.subscribe(listener)
  }

  async readTree(range: ByteRange, dialect?: 'gnutella'): ReturnType<ServedFile['readTree']> {
    if (!this.#isHeld) return undefined
    const tree = await buildTree(this.path, this.root)
    try {
      if (tree.root.urn !== this.urn) throw this.#damaged()
      const view = tree.view(dialect)
      const end = Math.min(range.end, view?.length ?? 0)
      return (
        view && { bytes: view.read({ start: Math.min(range.start, end), end }).slice(), total: view.length }
      )
    } finally {
      tree.close()
    }
  }

  async send(
    range: ByteRange,
    write: (bytes: Uint8Array) => Promise<void>,
    options: SendOptions,
  ): Promise<void> {
    if (!this.#isHeld || range.end > this.size) throw new NotFoundError('that range is not held')
    const bytes = this.#readChecked()
    const { limiters = [], meters = [] } = options.owner ? {} : this.#host.client.traffic.upload
    const step = limiters.some(({ rate }) => rate > 0) ? LIMITED_WRITE_BYTES : this.size
    for (const { start, end } of piecesOf(range, step)) {
      for (const limiter of limiters) await limiter.take(end - start, options.receiver, options.signal)
      await write(bytes.subarray(start, end))
      for (const meter of meters) meter.add(end - start)
      if (!options.owner) this.uploadedBytes += end - start
    }
  }

  link(): string {
    return this.#host.client.link(this.#holding)
  }

  stop(): Promise<void> {
    this.#withdraw()
    this.#lose()
    return Promise.resolve()
  }

  #lose(): void {
    this.#isHeld = false
    this.#changed?.notify()
  }

  #readChecked(): Buffer {
    let bytes: Buffer
    try {
      bytes = readSmall(this.path, this.size)
    } catch (cause) {
      throw new NotFoundError('the file cannot be opened', { cause })
    }
    if (hashBytes(bytes, this.root).urn !== this.urn) throw this.#damaged()
    return bytes
  }

  #damaged(): VerificationError {
    if (this.#isHeld) this.#host.onDamage(this.path)
    this.#lose()
    return new VerificationError('the file has changed on disk')
  }
}
