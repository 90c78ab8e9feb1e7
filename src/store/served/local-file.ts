import { open, type FileHandle } from 'node:fs/promises'
import { ignore, Notifier } from '../../util/async.js'
import { BufferPool } from '../../util/buffer-pool.js'
import { readFully } from '../../util/disk.js'
import { NotFoundError, throwIfInterrupted, VerificationError } from '../../util/errors.js'
import { lengthOf, piecesOf, RangeSet, type ByteRange, type ReadonlyRangeSet } from '../../util/ranges.js'
import type { Flow } from '../../util/rate.js'
import { KiB, MiB } from '../../util/units.js'
import {
  cellsOver,
  newFingerprints,
  recognises,
  remember,
  type Fingerprints,
} from '../../verify/hashing/fingerprints.js'
import type { Root, VerifiedTree } from '../../verify/types.js'
import type { FleetReport, SendOptions, ServedFile, Unproven } from './served-files.js'

/** Reads grow while the receiver keeps up, so that a slow one ties up little memory. */
const FIRST_READ = 128 * KiB
const LARGEST_READ = MiB
const QUICK_WRITE_MS = 50
/** Under an upload limit, a write is this share of a second's allowance, so that receivers take short turns. */
const TURNS_PER_SECOND = 50
const SMALLEST_WRITE = KiB

const buffers = new BufferPool(64 * MiB)

/** Where a served file's bytes and hashes are. */
export interface Content {
  readonly size: number
  /** The first that opens is read: a download is renamed at some moment. */
  readonly paths: readonly string[]
  /** If they were taken while the root was made. */
  readonly fingerprints?: Fingerprints
  useTree<T>(use: (tree: VerifiedTree) => Promise<T> | T): Promise<T>
}

interface Change extends Partial<Pick<ServedFile, 'hasTree' | 'lots' | 'report'>> {
  readonly gained?: ByteRange
  readonly fetching?: ReadonlyRangeSet
}

/** A file on this node's disk, whole or arriving. Whatever it sends has just been hashed, and matches the root. */
export class LocalFile implements ServedFile {
  readonly root: Root
  name: string
  hasTree = false
  unproven: Unproven | undefined
  lots: readonly number[] = []
  report: FleetReport | undefined
  /** Asks the download to fetch a range first, until the returned function is called. */
  prefer: ((range: ByteRange) => () => void) | undefined
  /** Tells of bytes that no longer match. */
  onDamage: (range: ByteRange) => void = ignore
  readonly #upload: Flow
  readonly #changed = new Notifier()
  #content: Content | undefined
  #fingerprints: Fingerprints | undefined
  #held = new RangeSet()
  #fetching: ReadonlyRangeSet = new RangeSet()

  constructor(root: Root, name: string, upload: Flow) {
    this.root = root
    this.name = name
    this.#upload = upload
  }

  get size(): number | undefined {
    return this.#content?.size
  }

  held(): ReadonlyRangeSet {
    return this.#held
  }

  fetching(): ReadonlyRangeSet {
    return this.#fetching
  }

  subscribe(listener: () => void): () => void {
    return this.#changed.subscribe(listener)
  }

  /** Starts to serve `content`, or with none, stops. */
  setContent(content: Content | undefined, held: Iterable<ByteRange> = []): void {
    this.#content = content
    this.#fingerprints = content?.fingerprints
    this.#held = new RangeSet(held)
    this.unproven = undefined
    this.update({ hasTree: false, fetching: new RangeSet(), lots: [] })
  }

  /** Call `update` when its ranges change. */
  setUnproven(unproven: Unproven | undefined): void {
    this.unproven = unproven
    this.#changed.notify()
  }

  update(change: Change): void {
    if (change.gained) this.#held.add(change.gained)
    this.#fetching = change.fetching ?? this.#fetching
    this.hasTree = change.hasTree ?? this.hasTree
    this.lots = change.lots ?? this.lots
    this.report = change.report ?? this.report
    this.#changed.notify()
  }

  async readTree(
    range: ByteRange,
    dialect?: 'gnutella',
  ): Promise<{ bytes: Uint8Array; total: number } | undefined> {
    if (!this.hasTree) return undefined
    return this.#useTree((tree) => {
      const view = tree.view(dialect)
      const end = Math.min(range.end, view?.length ?? 0)
      return view && { bytes: view.read({ start: Math.min(range.start, end), end }), total: view.length }
    })
  }

  async send(
    range: ByteRange,
    write: (bytes: Uint8Array) => Promise<void>,
    options: SendOptions,
  ): Promise<void> {
    let file: FileHandle | undefined
    let withdraw: (() => void) | undefined
    try {
      for (let position = range.start, step = FIRST_READ; position < range.end;) {
        if (options.owner) {
          withdraw?.()
          withdraw = this.prefer?.({ start: position, end: range.end })
          const next = { start: position, end: position + 1 }
          await this.#changed.until(() => this.#held.covers(next) || !this.prefer, options.signal)
        }
        const wanted = { start: position, end: Math.min(range.end, position - (position % step) + step) }
        const [run] = this.#held.within(wanted)
        if (run?.start !== position) {
          const bytes = await this.#readUnproven(wanted, options.mark)
          await passOn(this.#upload, bytes, write, options)
          position += bytes.length
          continue
        }
        file ??= await this.#open()
        const { offset, bytes } = await this.#readChecked(file, run, options.signal)
        const started = performance.now()
        try {
          const end = Math.min(range.end, offset + bytes.length)
          await passOn(this.#upload, bytes.subarray(position - offset, end - offset), write, options)
          position = end
        } finally {
          buffers.release(bytes)
        }
        step =
          performance.now() - started < QUICK_WRITE_MS ? Math.min(LARGEST_READ, 4 * step) : FIRST_READ / 2
      }
    } finally {
      withdraw?.()
      await file?.close()
    }
  }

  #readUnproven(range: ByteRange, mark: string | undefined): Promise<Uint8Array> | Uint8Array {
    const { unproven } = this
    const [run] = unproven?.mark === mark ? (unproven?.ranges.within(range) ?? []) : []
    if (!unproven || run?.start !== range.start) throw new NotFoundError('that range is not held')
    return unproven.read(run)
  }

  async #open(): Promise<FileHandle> {
    let failure: unknown
    for (const path of this.#content?.paths ?? []) {
      try {
        return await open(path)
      } catch (error) {
        failure = error
      }
    }
    throw new NotFoundError('the file cannot be opened', { cause: failure })
  }

  /** At least the first block of `range`, and perhaps bytes on both sides of that, in a pooled buffer. */
  #readChecked(
    file: FileHandle,
    range: ByteRange,
    signal: AbortSignal,
  ): Promise<{ offset: number; bytes: Uint8Array }> {
    const fingerprints = (this.#fingerprints ??= newFingerprints())
    const cells = cellsOver(range)
    // Fingerprints are of whole cells. For less than half of those, the tree is the quicker way.
    const { start, end } = 2 * lengthOf(range) >= lengthOf(cells) && this.#held.covers(cells) ? cells : range
    return this.#useTree(async (tree) => {
      const blocks = { start: tree.blockAt(start).start, end: tree.blockAt(end - 1).end }
      const bytes = await buffers.acquire(lengthOf(blocks), signal)
      try {
        bytes.fill(0, await readFully(file, bytes, blocks.start))
        if (recognises(fingerprints, blocks.start, bytes)) return { offset: blocks.start, bytes }
        const { good, bad } = await tree.verify(blocks.start, bytes)
        for (const block of bad) this.#lose(block)
        const first = good.findLast(({ offset }) => offset <= range.start)
        if (!first || first.offset + first.bytes.length <= range.start)
          throw new VerificationError('the file has changed on disk')
        remember(fingerprints, first.offset, first.bytes)
        return first
      } catch (error) {
        buffers.release(bytes)
        throw error
      }
    })
  }

  async #useTree<T>(use: (tree: VerifiedTree) => Promise<T> | T): Promise<T> {
    const content = this.#content
    if (!content) throw new NotFoundError('the file is not served')
    let lent = false
    try {
      return await content.useTree((tree) => {
        lent = true
        return use(tree)
      })
    } catch (error) {
      if (!lent && error instanceof VerificationError) this.#lose({ start: 0, end: content.size })
      throw error
    }
  }

  #lose(range: ByteRange): void {
    if (this.#held.within(range).length === 0) return
    this.#held.delete(range)
    this.onDamage(range)
    this.#changed.notify()
  }
}

/** Hands bytes to `write` within the upload limit, and counts them. */
export async function passOn(
  upload: Flow,
  bytes: Uint8Array,
  write: (bytes: Uint8Array) => Promise<void>,
  options: SendOptions,
): Promise<void> {
  const { signal, receiver, owner } = options
  const limiters = owner ? [] : upload.limiters
  const rate = Math.min(...limiters.map((limiter) => limiter.rate || Infinity))
  const step = Math.max(SMALLEST_WRITE, Math.min(MiB, Math.floor(rate / TURNS_PER_SECOND)))
  for (const { start, end } of piecesOf({ start: 0, end: bytes.length }, step)) {
    throwIfInterrupted(signal)
    for (const limiter of limiters) await limiter.take(end - start, receiver, signal)
    await write(bytes.subarray(start, end))
    if (!owner) for (const meter of upload.meters) meter.add(end - start)
  }
}
