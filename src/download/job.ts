// One download from start to end: its name, its part file, the fetching, the last checks and the rename.
import { existsSync } from 'node:fs'
import { basename } from 'node:path'
import type { Target } from '../link/target.js'
import { LocalFile } from '../store/served/local-file.js'
import { PartFile } from '../store/output/part-file.js'
import { Pipe } from '../store/output/pipe.js'
import type { ServedFiles } from '../store/served/served-files.js'
import { saveTree } from '../store/served/tree-cache.js'
import { ignore, sharedAbort } from '../util/async.js'
import { swallow } from '../util/debug-log.js'
import {
  FileExistsError,
  InterruptedError,
  NotFoundError,
  throwIfInterrupted,
  UsageError,
  VerificationError,
} from '../util/errors.js'
import { lengthOf, type ByteRange } from '../util/ranges.js'
import { RateLimiter, SpeedMeter, type Flow } from '../util/rate.js'
import { MiB } from '../util/units.js'
import { hashFile } from '../verify/hashing/files.js'
import { sidecarSuffix } from '../verify/roots.js'
import type { Root, VerifiedTree } from '../verify/types.js'
import { Acquisition } from './trust/acquire.js'
import { isFine } from './trust/by-tree.js'
import { Ledger } from './ledger.js'
import { examineExisting, nameFromSources, pathFor, type Existing } from './placement.js'
import { reportProgress } from './progress.js'
import { localTree, Sources, type Reach } from './sources/connect.js'
import type { Download, DownloadOptions, DownloadResult, DownloadStatus, MapEntry, Seeding } from './types.js'
import { mismatchOf } from './trust/whole-check.js'

/** How much is fetched first, from where the owner is reading. */
const READ_AHEAD = 16 * MiB

/** What a download needs of its node. */
export interface Host extends Reach {
  readonly servedFiles: ServedFiles
  readonly download: Flow
  readonly upload: Flow
  readonly signal: AbortSignal
  readonly hasGateway: boolean
  listen(withPeers: boolean): Promise<void>
  /** Serves a finished file. It takes over `tree`, if there is one. */
  keep(
    path: string,
    file: { name: string; root?: Root; size: number; tree?: VerifiedTree; upload: Flow; signal: AbortSignal },
  ): Promise<Seeding>
}

const narrowed = ({ limiters, meters }: Flow, limiter: RateLimiter, meter: SpeedMeter): Flow => ({
  limiters: [limiter, ...limiters],
  meters: [meter, ...meters],
})

export class Job implements Download {
  readonly done: Promise<DownloadResult>
  readonly pipe: Pipe | undefined
  readonly #target: Target
  readonly #options: DownloadOptions
  readonly #host: Host
  readonly #stop = sharedAbort()
  readonly #sources: Sources
  readonly #ledger = new Ledger((error) => this.fail(error))
  readonly #limits: Record<'download' | 'upload', RateLimiter>
  readonly #received = new SpeedMeter()
  readonly #uploaded = new SpeedMeter()
  readonly #startedAt = performance.now()
  readonly #undo: (() => unknown)[] = []
  #failure: unknown
  #name: string | undefined
  #path: string | undefined
  #urn: string | undefined

  constructor(target: Target, options: DownloadOptions, host: Host, to: 'file' | 'pipe') {
    this.#target = target
    this.#options = options
    this.#host = host
    this.#urn = target.root?.urn
    this.#name = options.output ?? target.name
    this.#limits = {
      download: new RateLimiter(options.downloadLimit),
      upload: new RateLimiter(options.uploadLimit),
    }
    this.#sources = new Sources(target, options, host, this.#stop.signal)
    this.pipe = to === 'pipe' ? new Pipe(options.range, this.#stop.signal) : undefined
    this.done = this.#supervise()
    this.done.catch(swallow)
  }

  status(): DownloadStatus {
    const { phase, verified, window, completedBytes } = this.#ledger
    const size = window ? lengthOf(window) : this.#options.range ? undefined : this.#target.size
    const speed = phase === 'downloading' ? this.#received.speed : 0
    return {
      ...{ phase, name: this.#name, path: this.#path, urn: this.#urn, verified, size, completedBytes, speed },
      receivedBytes: this.#received.total,
      uploadedBytes: this.#uploaded.total,
      uploadSpeed: this.#uploaded.speed,
      secondsLeft: size !== undefined && speed > 0 ? (size - completedBytes) / speed : undefined,
      sources: this.#sources.sources.status(phase === 'done' || phase === 'failed'),
    }
  }

  map(): MapEntry[] {
    const rest = this.#ledger.have.clone()
    const entries = this.#sources.sources.members.flatMap(({ record }, source) => {
      const { ranges } = rest.intersect(record.supplied)
      for (const range of ranges) rest.delete(range)
      return ranges.map((range) => ({ ...range, source }))
    })
    return [...entries, ...rest.ranges].sort((a, b) => a.start - b.start)
  }

  setLimits({ download, upload }: { download?: number; upload?: number }): void {
    this.#limits.download.rate = download ?? this.#limits.download.rate
    this.#limits.upload.rate = upload ?? this.#limits.upload.rate
  }

  /** Ends the download with this error. */
  fail(error: unknown): void {
    if (!this.#stop.signal.aborted) this.#failure = error
    this.#stop.abort()
  }

  async #supervise(): Promise<DownloadResult> {
    const { onProgress, signal } = this.#options
    const report = (): void => onProgress?.(this.status())
    const stopReports = onProgress && reportProgress(this.#sources.sources, report)
    for (const each of [signal, this.#host.signal]) {
      const interrupt = (): void => this.fail(new InterruptedError('interrupted', { cause: each?.reason }))
      if (each?.aborted) interrupt()
      each?.addEventListener('abort', interrupt)
      this.#undo.push(() => each?.removeEventListener('abort', interrupt))
    }
    try {
      // Callbacks must not run before the caller has this object.
      await Promise.resolve()
      const outcome = await this.#run()
      this.#ledger.phase = 'done'
      const { size, verified, sources, receivedBytes } = this.status()
      const seconds = (performance.now() - this.#startedAt) / 1000
      return {
        path: this.#path,
        size: size!,
        urn: this.#urn,
        verified: verified!,
        receivedBytes,
        seconds,
        sources,
        ...outcome,
      }
    } catch (error) {
      this.fail(error)
      this.#ledger.phase = 'failed'
      await this.#ledger.save().catch(swallow)
      throw this.#failure
    } finally {
      stopReports?.()
      this.#stop.abort()
      await this.#ledger.stop().catch(swallow)
      for (const undo of this.#undo.reverse()) await undo()
      report()
    }
  }

  get #withPeers(): boolean {
    const { root, peers } = this.#target
    return root !== undefined && (peers.length > 0 || this.#host.discovers || this.#options.seed === true)
  }

  /** `mayBeCalled`: it has a part to offer, so peers may come to it. */
  #startSources(mayBeCalled = false): void {
    const { mirrors, peers, root, size } = this.#target
    if (
      mirrors.length === 0 &&
      !(root && (peers.length > 0 || this.#host.discovers)) &&
      size !== 0 &&
      !mayBeCalled
    ) {
      throw peers.length > 0
        ? new UsageError('peers can only be asked for a root: give the link or URN too')
        : new NotFoundError(
            'there is nowhere to get the file from: give a mirror URL, --peer, --bootstrap or --lan',
          )
    }
    this.#sources.start(this.#withPeers, (error) => this.fail(error))
  }

  async #run(): Promise<Pick<DownloadResult, 'existed' | 'seeding'>> {
    const target = this.#target
    const options = this.#options
    const { signal } = this.#stop
    const { range, seed } = options
    throwIfInterrupted(signal)
    if (range && !(Number.isSafeInteger(range.start) && range.start >= 0 && range.end > range.start)) {
      throw new UsageError('a range must start at 0 or later, and end after its start')
    }
    if (seed && (range || this.pipe)) throw new UsageError('only a whole file on disk can be seeded')
    if (this.pipe) {
      await this.#fetch(undefined, undefined)
      await this.pipe.end()
      return { existed: false }
    }
    if (this.#name === undefined) {
      this.#startSources()
      this.#name = await nameFromSources(target, this.#sources.sources, signal)
    }
    const path = (this.#path = await pathFor(this.#name, options))
    if (existsSync(path)) this.#ledger.phase = 'checking'
    const existing = await examineExisting(path, target, options, signal)
    let tree: VerifiedTree | undefined
    if (existing?.matches) {
      this.#ledger.begin(
        target.root || target.pieces ? 'segments' : 'whole',
        '',
        existing.size,
        undefined,
        undefined,
      )
      this.#ledger.add({ start: 0, end: existing.size }, false)
      await PartFile.tidy(path)
    } else {
      const part = await PartFile.lock(path, range)
      this.#undo.push(() => part.close())
      tree = await this.#fetch(part, existing)
    }
    const size = lengthOf(this.#ledger.window!)
    const file = { name: basename(path), root: target.root, size, tree, upload: this.#uploadFlow, signal }
    const seeding = seed ? await this.#host.keep(path, file) : undefined
    const needsRoot = !range && !this.#urn && !seeding && this.#ledger.verified !== 'segments'
    this.#urn = seeding?.urn ?? (needsRoot ? (await hashFile(path, { signal })).root.urn : this.#urn)
    return { existed: existing?.matches ?? false, seeding }
  }

  get #uploadFlow(): Flow {
    return narrowed(this.#host.upload, this.#limits.upload, this.#uploaded)
  }

  /** Offers the file at once, so that peers can find each other before any has a byte. */
  #serve(urgent: Set<ByteRange>): LocalFile | undefined {
    const { root } = this.#target
    if (!root || this.pipe || this.#options.range || !(this.#withPeers || this.#host.hasGateway))
      return undefined
    const served = new LocalFile(root, basename(this.#path!), this.#uploadFlow)
    served.prefer = ({ start, end }) => {
      const range = { start, end: Math.min(end, start + READ_AHEAD) }
      urgent.add(range)
      this.#sources.sources.changed.notify()
      return () => urgent.delete(range)
    }
    const withdraw = this.#host.servedFiles.add(served)
    this.#undo.push(() => {
      withdraw()
      served.prefer = undefined
      served.setContent(undefined)
    })
    this.#host.listen(this.#withPeers).catch((error: unknown) => this.fail(error))
    return served
  }

  /** Returns the tree, if the caller should take it over for seeding. */
  async #fetch(
    part: PartFile | undefined,
    existing: Existing | undefined,
  ): Promise<VerifiedTree | undefined> {
    const target = this.#target
    const options = this.#options
    const ledger = this.#ledger
    const { signal } = this.#stop
    const { sources, finder } = this.#sources
    const adopt = async (mode: 'mend' | 'extend', size: number): Promise<boolean> => {
      if (!existing || !part || options.range) return false
      const continues = options.continue === true && existing.size <= size
      if (!continues && !options.repair && !options.overwrite) {
        throw new FileExistsError(`${part.finalPath} exists, and is longer than this file`)
      }
      if (!continues && !(options.repair && mode === 'mend')) return false
      await part.adopt()
      existing = undefined
      return true
    }
    this.#startSources(options.seed === true && target.root !== undefined && existsSync(part!.paths.data))
    for (const path of part && finder
      ? [part.paths.tree, part.finalPath + sidecarSuffix(target.root!)]
      : []) {
      if (existsSync(path)) finder!.search(localTree(path))
    }
    const urgent = new Set<ByteRange>()
    const served = this.#serve(urgent)
    const flow = narrowed(this.#host.download, this.#limits.download, this.#received)
    const note = options.onNote ?? ignore
    const { pipe } = this
    ledger.phase = 'connecting'
    const acquisition = new Acquisition(
      {
        target,
        options,
        signal,
        sources,
        ledger,
        flow,
        part,
        pipe,
        output: part ?? pipe!,
        served,
        urgent,
        adopt,
        note,
      },
      finder,
    )
    this.#undo.unshift(() => acquisition.tree?.close())
    try {
      await acquisition.run()
    } catch (error) {
      // With its tree, the part can be checked and shared even if the tree's source does not come back.
      const { tree } = acquisition
      if (part && served && ledger.have.bytes > 0 && tree?.view())
        await saveTree(part.paths.tree, tree).catch(swallow)
      throw error
    }
    if (!part) return undefined
    const size = lengthOf(ledger.window!)
    ledger.phase = 'finishing'
    options.onProgress?.(this.status())
    await part.truncate(size)
    if (ledger.verified === 'segments' && !options.range) {
      const rest = { root: acquisition.rootChecked ? undefined : target.root, checksums: target.checksums }
      const mismatch = await mismatchOf(part.paths.data, size, rest, signal)
      if (mismatch)
        throw new VerificationError(`the trusted hashes disagree: every segment passed, but ${mismatch}`)
    }
    await ledger.stop()
    throwIfInterrupted(signal)
    await part.finish(existing !== undefined)
    const { tree } = acquisition
    if (
      !options.seed ||
      ledger.verified !== 'segments' ||
      !tree?.view() ||
      !isFine(tree.root, tree.blockSize)
    )
      return undefined
    acquisition.tree = undefined
    return tree
  }
}
