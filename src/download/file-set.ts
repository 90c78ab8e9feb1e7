// The pipeline for any number of files: each entry in its turn is resolved, expanded if it lists several, and fetched.
import type { ResolveOptions } from '../link/resolve.js'
import type { Target } from '../link/target.js'
import { deferred, ignore, Notifier } from '../util/async.js'
import { RunningDownload } from './download.js'
import type { Shortcut } from './shortcut.js'
import { SMALL_BYTES } from './trust/small.js'
import type { Download, DownloadResult } from './types.js'

/** Files at once, where the user has not said. A small file mostly waits for its reply, so more of those may. */
const DEFAULT_WIDTH = 5
const WIDEST = 16
/** Small files that have arrived and wait for their syncs. Each has a file open. */
const MAX_SETTLING = 128
/** How long a checksum list serves. A daemon's set never ends, and a list may be replaced. */
const LIST_LIFE_MS = 60_000

export type ChecksumLists = NonNullable<ResolveOptions['checksumLists']>

export interface Entry {
  /** Tries to get a small file with no more than its first request. If that works, only `done` or `failed` follows. */
  shortcut?(): Promise<Shortcut | undefined> | undefined
  /** The files that it describes. `lists` is for `resolve`, so that the set reads each checksum list once. */
  targets(lists: ChecksumLists): Promise<readonly Target[]> | readonly Target[]
  /** It describes several. What this returns goes to the front. */
  expand?(targets: readonly Target[]): Promise<readonly Entry[]> | readonly Entry[]
  start(target: Target): Promise<Download> | Download
  done(result: DownloadResult): Promise<void> | void
  /** Hears of whatever goes wrong in the others, and must not fail itself. */
  failed(error: unknown): Promise<void> | void
  /** Comes last, once its place is free. */
  ended?(): void
}

export interface FileSetOptions {
  /** Files at once. Nothing for the default. */
  readonly width: () => number | undefined
  /** The next entry, if one is ready. It is asked only when there is room, so a set need not be held in memory. */
  readonly next?: () => Entry | undefined
  /** A small file keeps its place until it is named, for those who count the files under way. */
  readonly exact?: boolean
}

export class FileSet {
  readonly #options: FileSetOptions
  /** The next is last. */
  readonly #front: Entry[] = []
  readonly #changed = new Notifier()
  #lists: { all: ChecksumLists; since: number } | undefined
  /** Entries that hold a place, and all that have not ended. */
  #placed = 0
  #running = 0
  #smallInARow = 0
  #isStopped = false

  constructor(options: FileSetOptions) {
    this.#options = options
  }

  /** Runs one download in its turn. */
  fetch(target: Target, start: Entry['start']): Promise<DownloadResult> {
    const { promise, resolve, reject } = deferred<DownloadResult>()
    this.#front.unshift({ targets: () => [target], start, done: resolve, failed: reject })
    this.advance()
    return promise
  }

  /** Starts as many entries as there is room for. */
  advance(): void {
    while (this.#hasRoom) {
      const entry = this.#front.pop() ?? this.#options.next?.()
      if (!entry) break
      void this.#run(entry)
    }
    if (this.#running > 0) return
    this.#lists = undefined
    this.#changed.notify()
  }

  /** Resolves once no entry is running or ready. */
  drain(): Promise<void> {
    this.advance()
    return this.#changed.until(() => this.#running === 0)
  }

  /** Starts nothing more. */
  stop(): void {
    this.#isStopped = true
  }

  get #hasRoom(): boolean {
    const width = this.#options.width() ?? Math.min(WIDEST, DEFAULT_WIDTH + this.#smallInARow)
    return !this.#isStopped && this.#placed < width && this.#running - this.#placed < MAX_SETTLING
  }

  get #checksumLists(): ChecksumLists {
    const now = performance.now()
    if (!this.#lists || now - this.#lists.since > LIST_LIFE_MS) this.#lists = { all: new Map(), since: now }
    return this.#lists.all
  }

  async #run(entry: Entry): Promise<void> {
    let leave = (): void => {
      leave = ignore
      this.#placed--
    }
    this.#placed++
    this.#running++
    try {
      const saving = await this.#fetch(entry)
      if (saving?.isSmall) {
        leave()
        this.advance()
      }
      if (saving) await entry.done(await saving.result)
    } catch (error) {
      await entry.failed(error)
    }
    leave()
    this.#running--
    entry.ended?.()
    this.advance()
  }

  /** Resolves once the entry is off the network. `isSmall`: the next may start while it is being saved. */
  async #fetch(entry: Entry): Promise<{ result: Promise<DownloadResult>; isSmall: boolean } | undefined> {
    const shortcut = await entry.shortcut?.()
    if (shortcut) {
      this.#smallInARow++
      return { result: shortcut.saved, isSmall: true }
    }
    const targets = await entry.targets(this.#checksumLists)
    const [target] = targets
    if (!target || targets.length > 1) {
      for (const each of (await entry.expand?.(targets))?.toReversed() ?? []) this.#front.push(each)
      return undefined
    }
    const download = await entry.start(target)
    if (this.#options.exact || !(download instanceof RunningDownload))
      return { result: download.done, isSmall: false }
    const isSmall = ((await download.offNetwork) ?? Infinity) <= SMALL_BYTES
    this.#smallInARow = isSmall ? this.#smallInARow + 1 : 0
    return { result: download.done, isSmall }
  }
}
