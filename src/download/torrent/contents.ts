// A torrent's files on this disk, and the hashes that they are checked by.
import { symlink } from 'node:fs/promises'
import { dirname, join, relative } from 'node:path'
import type { Target } from '../../link/target.js'
import { FileSpace } from '../../store/output/file-space.js'
import { useFinalName } from '../../store/output/names-in-use.js'
import { SpaceFile } from '../../store/output/space-file.js'
import type { Metainfo, Torrent, TorrentFile } from '../../torrent/types.js'
import { disk, entryAt } from '../../util/disk.js'
import { ExitCode, fileError, RootgetError, UsageError, VerificationError } from '../../util/errors.js'
import { RangeSet, type ByteRange, type ReadonlyRangeSet } from '../../util/ranges.js'
import { quoted } from '../../util/text.js'
import { TorrentVerifier } from '../../verify/torrent/verifier.js'
import { mismatchIn, mismatchOf } from '../trust/whole-check.js'
import type { DownloadOptions, FileCounts } from '../types.js'
import { chosenFiles, pathsOf, piecesOver, rangeOf, urnsOf } from './layout.js'
import type { TorrentFileStatus } from './types.js'

export class Contents {
  readonly verifier: TorrentVerifier
  readonly space: FileSpace
  /** The bytes of the chosen files, and the pieces that hold them. */
  readonly chosen: RangeSet
  readonly wanted: RangeSet
  readonly #files = new Map<SpaceFile, TorrentFile>()
  readonly #links: { path: string; to: string }[] = []

  private constructor(
    readonly metainfo: Metainfo,
    private readonly target: Target & { torrent: Torrent },
    /** The torrent's file or folder. */
    readonly top: string,
    paths: readonly string[],
    private readonly signal: AbortSignal,
    onFailure: (error: unknown) => void,
  ) {
    const chosen = chosenFiles(metainfo, target)
    const [urn] = urnsOf(metainfo)
    for (const [index, file] of metainfo.files.entries()) {
      const path = paths[index] ?? top
      const isChosen = chosen.has(file) && file.linkTo === undefined
      if (file.linkTo !== undefined && chosen.has(file) && metainfo.isFolder)
        this.#links.push({ path, to: join(top, file.linkTo.slice(metainfo.name.length)) })
      const placed = {
        path,
        range: rangeOf(file),
        subject: `${urn} ${file.entry}`,
        isChosen,
        isExecutable: file.isExecutable,
      }
      this.#files.set(new SpaceFile(placed, signal), file)
    }
    this.verifier = new TorrentVerifier(metainfo, target.torrent.layers)
    this.space = new FileSpace([...this.#files.keys()], {
      lastCheck: (...what) => this.#lastCheck(...what),
      onFailure,
    })
    this.chosen = new RangeSet([...chosen].filter(({ size }) => size > 0).map(rangeOf))
    this.wanted = piecesOver(metainfo, this.chosen.ranges)
  }

  static async open(
    metainfo: Metainfo,
    target: Target & { torrent: Torrent },
    options: Pick<DownloadOptions, 'dir' | 'output'> & {
      signal: AbortSignal
      onFailure: (error: unknown) => void
    },
  ): Promise<Contents> {
    const size = metainfo.files[0]?.size
    if (metainfo.isFolder && (target.checksums.length > 0 || target.size !== undefined))
      throw new UsageError('a checksum or a size is for one file, and this torrent is of a folder')
    if ((target.size ?? size) !== size)
      throw new UsageError(`the size is given as ${target.size}, and the torrent says ${size}`)
    const { top, paths } = await pathsOf(metainfo, target.name, options)
    return new Contents(metainfo, target, top, paths, options.signal, options.onFailure)
  }

  /** Keeps working files, and other downloads, off the chosen files' names. Returns the function that gives them up. */
  async reserveNames(): Promise<() => void> {
    const frees: (() => void)[] = []
    const freeAll = (): void => frees.forEach((free) => free())
    try {
      for (const { placed } of this.space.files.filter((file) => file.placed.isChosen)) {
        const free = await useFinalName(placed.path, this.signal)
        if (!free) throw new RootgetError(`another download is writing ${placed.path}`, ExitCode.busy)
        frees.push(free)
      }
    } catch (error) {
      freeAll()
      throw error
    }
    return freeAll
  }

  *filesIn(range: ByteRange): Generator<TorrentFile> {
    for (const { file } of this.space.within(range)) yield* [this.#files.get(file) ?? []].flat()
  }

  /** A magnet brings no piece layers, and a file that is here whole gives its own. */
  async learnLayers(): Promise<void> {
    for (const [{ existing, size }, file] of this.#files) {
      if (existing?.size !== size || size === 0 || this.verifier.missingHashes(rangeOf(file)).length === 0)
        continue
      await this.verifier.learnFromFile(file, (into, position) =>
        this.space.read(file.offset + position, into),
      )
    }
  }

  statusOf(have: ReadonlyRangeSet): TorrentFileStatus[] {
    return this.space.files.map(({ placed: { path, range, isChosen }, size }, index) => {
      const parts = isChosen && size > 0 ? have.within(range) : []
      const completedBytes = parts.reduce((sum, { start, end }) => sum + end - start, 0)
      return { number: index + 1, path, size, completedBytes, isChosen }
    })
  }

  countFiles(have: ReadonlyRangeSet): FileCounts {
    const chosen = this.space.files.filter(({ placed }) => placed.isChosen)
    const whole = chosen.filter(({ placed, size }) => size === 0 || have.covers(placed.range))
    const done = whole.filter(({ isNew }) => isNew).length
    return { total: chosen.length, done, skipped: whole.length - done }
  }

  /** Links come last, so that nothing is written through one. What has a link's name already stays. */
  async finish(): Promise<void> {
    await this.space.finish()
    const links = this.#links.filter(
      ({ path }) => !this.#links.some((other) => path.startsWith(`${other.path}/`)),
    )
    for (const { path, to } of links.filter((link) => !entryAt(link.path))) {
      await disk
        .makeFolder(dirname(path))
        .then(() => symlink(relative(dirname(path), to) || '.', path))
        .catch((error: unknown) => Promise.reject(fileError(error, `make the link ${path}`)))
    }
  }

  async #lastCheck(own: SpaceFile, content: Uint8Array | string): Promise<void> {
    const { target, signal } = this
    const file = this.#files.get(own)
    if (file && !this.verifier.agrees(file))
      throw new VerificationError(`the torrent's v1 and v2 hashes disagree about ${quoted(file.path)}`)
    const mismatch =
      typeof content === 'string'
        ? await mismatchOf(content, own.size, target, signal)
        : mismatchIn(content, target)
    if (mismatch)
      throw new VerificationError(`the trusted hashes disagree: every piece passed, but ${mismatch}`)
  }
}
